"""Hazard ratios when the frail leave sooner, and most of all if treated.

python -m benchmarks.coverage.dropout
"""

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import generator, grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds, rmse
from benchmarks.common.tables import show, summarise
from benchmarks.designs.trials import DROPOUT, SCALES, dropout_trial, dropout_truth


def replicate(task):
    table, truth = dropout_trial(generator(task), task["design"]), dropout_truth(task["design"])
    roles = SCALES["hazard"] | {"propensity": 0.5, "subgroups": ["g"]}
    result = model("t", task["seed"]).fit(table, **YZ, **roles)
    rows = result.subgroup_table()
    return {
        "covers": holds(rows.iloc[0], truth),
        "levels cover": holds(rows.loc["g"], truth),
        "error": float(np.log(rows["estimate"].iloc[0] / truth)),
        "standard error": float(result.summary()["std_error"].iloc[0]),
        "false rule": bool(result.rules),
    }


def main():
    options = run_parser(__doc__, "dropout", 200).parse_args()
    tasks = tasks_of(grid(design=DROPOUT), options)
    rows = run_all(replicate, tasks, options)
    table = summarise(rows, "design", measures(rows, tasks))
    table["rmse"] = rows.groupby("design")["error"].agg(rmse)
    show("Dropout", table.assign(truth=table.index.map(dropout_truth)))


if __name__ == "__main__":
    main()
