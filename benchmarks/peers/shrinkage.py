"""Shrinkage in a protocol's subgroups, on two designs of Wolbers and others (arXiv:2603.21967).

python -m benchmarks.peers.shrinkage --data FOLDER
"""

from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import generator, grid, measures, run_all, run_parser, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show
from benchmarks.designs.trials import SCALES, continuous_population, survival_trial, survival_truths


def replicate(folder, task):
    rng, modified = generator(task), task["modified"]
    if task["design"] == "survival":
        table, roles = survival_trial(rng, modified), SCALES["hazard"]
        truths, odd, shown, sign = survival_truths(modified), ("x4", "a"), np.log, 1
    else:
        levels, arms, truths = continuous_population(folder, modified)
        rows, z = rng.choice(len(levels), 500, replace=False), rng.permutation(500) % 2
        table, roles = levels.iloc[rows].assign(z=z, y=rng.normal(arms[z, rows])), {}
        odd, shown, sign = ("X11", "a"), np.positive, -1
    names = list(truths.index.unique(0))
    result = model(seed=task["seed"]).fit(table, **YZ, **roles, propensity=0.5, subgroups=names)
    rows = shown(result.subgroup_table().loc[truths.index, "estimate":"shrunk_upper"])
    return score(rows, truths, odd, sign)


def score(rows, truths, odd, sign):
    """`odd` is the level that may differ, and `sign` the direction in which it is worse."""
    found = {}
    for kind, name, prefix in (("direct", "estimate", ""), ("shrunk", "shrunk", "shrunk_")):
        errors = rows[name] - truths
        found |= {
            f"{kind}: squared error": float((errors**2).mean()),
            f"{kind}: squared error, odd level": float(errors[odd] ** 2),
            f"{kind}: covers it": holds(rows.loc[odd], truths[odd], prefix),
            f"{kind}: names it": (sign * rows[name]).idxmax() == odd,
        }
    return found


def main():
    parser = run_parser(__doc__, "shrinkage", 300)
    parser.add_argument("--data", type=Path, required=True)
    options = parser.parse_args()
    tasks = tasks_of(grid(design=["survival", "continuous"], modified=[False, True]), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    means = rows.groupby(["design", "modified"])[measures(rows, tasks)].mean().astype(float)
    means[[name for name in means if "squared" in name]] **= 0.5
    show("Published designs, with roots of the errors", means.round(3).T.reset_index())


if __name__ == "__main__":
    main()
