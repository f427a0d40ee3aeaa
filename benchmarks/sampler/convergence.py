"""How often the strict setting brings the raw chains to an R-hat of 1.01 and an ESS of 400.

python benchmarks/convergence.py
"""

import argparse

from common import NO_POSTERIOR, add_run_options, fit_searches, run_all
from studies import YZ
from tables import show, summarise

import cre_bayes as cb


def replicate(task):
    data = cb.datasets.simulate(task["design"], random_state=task["seed"]).data
    learner = getattr(cb, task["learner"])(strict=True)
    results = fit_searches(["all"], learner, data, YZ, NO_POSTERIOR, random_state=task["seed"])
    table = results["all"].diagnostics()
    r_hat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    return {"r_hat": r_hat, "ess": ess, "meets the bar": bool(r_hat <= 1.01 and ess >= 400)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "convergence")
    parser.add_argument("--replications", type=int, default=5)
    options = parser.parse_args()
    tasks = [
        {"design": design, "learner": learner, "seed": options.first_seed + i}
        for i in range(options.replications)
        for design in ("thresholds", "mixed")
        for learner in ("BCF", "CausalBART")
    ]
    rows, figures = run_all(replicate, tasks, options), ["meets the bar", "r_hat", "ess", "seconds"]
    show("Strict fits", summarise(rows, ["design", "learner"], figures))


if __name__ == "__main__":
    main()
