"""The IHDP benchmark: the error of the effect in new rows, on 100 response surfaces.

python -m benchmarks.peers.ihdp --data FOLDER
"""

from functools import partial

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import contest_parser, grid, measures, run_all, tasks_of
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
    options = contest_parser(__doc__, "ihdp", 1, IHDP).parse_args()
    tasks = tasks_of(grid(setting=options.settings), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    show_contest("IHDP", rows, [*measures(rows, tasks), "seconds"])


if __name__ == "__main__":
    main()
