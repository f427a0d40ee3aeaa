"""The ACIC 2017 contest, whose truth is three rules. How many are found?

python -m benchmarks.peers.acic_2017 --data FOLDER
"""

from functools import partial

import numpy as np

from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import contest_parser, grid, run_all, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.contests import ACIC_2017, acic_2017

SAME = 0.98  # the share of rows in which a rule must agree with a true one, or with its opposite


def replicate(folder, task):
    drawn, truth = acic_2017(folder, task["setting"], task["seed"] + 1)
    result = model("bcf", task["seed"]).fit(drawn.table, **YZ)
    masks = np.reshape([rule.mask(drawn.table) for rule in result.rules], (-1, truth.shape[1]))
    agreement = (masks[:, None] == truth).mean(axis=2)
    is_same = np.maximum(agreement, 1 - agreement) >= SAME
    design = np.column_stack([np.ones(truth.shape[1]), masks.T])
    alphas = np.linalg.lstsq(design, drawn.effect)[0][1:]
    return {
        "found": int(is_same.any(axis=0).sum()),
        "other rules": int((~is_same.any(axis=1)).sum()),
        "the ATE is covered": holds(result.summary().loc["ATE"], drawn.effect.mean()),
        "alphas covered": holds(result.summary().iloc[2:], alphas),
        "rules": list(map(str, result.rules)),
    }


def main():
    options = contest_parser(__doc__, "acic_2017", 3, ACIC_2017).parse_args()
    tasks = tasks_of(grid(setting=options.settings), options)
    rows = run_all(partial(replicate, options.data), tasks, options)
    rows["replication"] = rows["seed"] + 1  # defaults were chosen on the first
    rows["under strong confounding"] = rows["found"] * (rows["setting"] % 2 == 0)
    counts = ["found", "under strong confounding", "other rules"]
    show("ACIC 2017: rules", rows.groupby("replication")[counts].sum())
    covered = ["the ATE is covered", "alphas covered", "seconds"]
    show("ACIC 2017: intervals", summarise(rows.assign(part="all"), "part", covered))


if __name__ == "__main__":
    main()
