"""Does the learner's own interval cover, for a random placebo on real skewed outcomes?

python -m benchmarks.coverage.placebos --data FOLDER
"""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import generator, grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.real import ROLES, load

ROWS = 1_200
LEFT_OUT = {"401k": [], "nmes": ["weight"]}


def replicate(folder, task):
    rng = generator({"study": task["study"], "seed": task["seed"]})
    table = load(task["study"], folder).drop(columns=LEFT_OUT[task["study"]])
    table = table.sample(ROWS, random_state=rng).rename(
        columns={ROLES[task["study"]]["outcome"]: "y"}
    )
    table["z"] = rng.integers(0, 2, ROWS)
    ensemble = model("bcf", task["seed"])
    pseudo = ensemble.pseudo_outcomes(table, **YZ, propensity=0.5)
    own = pseudo.draws.mean("row").to_numpy()
    lower, upper = np.quantile(own, [0.025, 0.975])
    reported = ensemble.estimate(pseudo, rules=[]).summary().loc["ATE"]
    return {
        "the learner covers": bool(lower < 0 < upper),
        "the reported interval covers": holds(reported, 0),
        "the learner's length, over that": (upper - lower)
        / (reported["upper"] - reported["lower"]),
    }


def main():
    parser = run_parser(__doc__, "placebos", 40)
    parser.add_argument("--data", type=Path, required=True)
    options = parser.parse_args()
    tasks = tasks_of(grid(study=list(LEFT_OUT)), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    show("A placebo", summarise(rows, "study", [*measures(rows, tasks), "seconds"]))


if __name__ == "__main__":
    main()
