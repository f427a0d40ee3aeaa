"""How often the strict setting brings the raw chains to an R-hat of 1.01 and an ESS of 400.

python -m benchmarks.sampler.convergence
"""

import cre_bayes as cb
from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, run_all, run_parser, tasks_of
from benchmarks.common.tables import show, summarise


def replicate(task):
    data = cb.datasets.simulate(task["design"], random_state=task["seed"]).data
    learner = getattr(cb, task["learner"])(strict=True)
    table = model(learner, task["seed"]).fit(data, **YZ).diagnostics()
    r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    return {"r_hat": r_hat, "ess": ess, "meets the bar": bool(r_hat <= 1.01 and ess >= 400)}


def main():
    parser = run_parser(__doc__, "convergence", 5)
    parser.add_argument("--designs", nargs="+", default=["thresholds", "mixed"])
    parser.add_argument("--learners", nargs="+", default=["BCF", "CausalBART"])
    options = parser.parse_args()
    tasks = tasks_of(grid(design=options.designs, learner=options.learners), options)
    rows, figures = run_all(replicate, tasks, options), ["meets the bar", "r_hat", "ess", "seconds"]
    show("Strict fits", summarise(rows, ["design", "learner"], figures))


if __name__ == "__main__":
    main()
