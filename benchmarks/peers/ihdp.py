"""The IHDP benchmark: the error of the effect in new rows, on 100 response surfaces.

python -m benchmarks.peers.ihdp --data FOLDER
"""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds, rmse
from benchmarks.common.tables import show_contest
from benchmarks.designs.contests import IHDP, ihdp


def replicate(folder, task):
    fitted, new = ihdp(folder, task["setting"])
    result = model("bcf", task["seed"]).fit(fitted.table, **YZ)
    rows = result.rule_posterior().predict(new.table)
    return {
        "rmse in new rows": rmse(rows["estimate"] - new.effect),
        "new rows covered": float(np.mean(holds(rows, new.effect))),
        "the ATE is covered": holds(result.summary().loc["ATE"], fitted.effect.mean()),
    }


def main():
    parser = run_parser(__doc__, "ihdp", 1)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--settings", type=int, nargs="+", default=IHDP)
    options = parser.parse_args()
    tasks = tasks_of(grid(setting=options.settings), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    show_contest("IHDP", rows, [*measures(rows, tasks), "seconds"])


if __name__ == "__main__":
    main()
