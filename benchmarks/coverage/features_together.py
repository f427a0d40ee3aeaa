"""Coverage where features meet: sites whose allocation differs, and ratios that do not collapse.

python benchmarks/crossed.py
"""

import argparse
from dataclasses import replace

import numpy as np
from common import QUIET, add_run_options, run_all
from tables import show

import cre_bayes as cb
from benchmarks.designs.crossed import DESIGNS, elsewhere, truth


def coverage(task):
    study = replace(DESIGNS[task["design"]], seed=task["seed"])
    true, population = truth(task["design"])
    model = cb.CausalRuleEnsemble("t", max_depth=2, random_state=task["seed"], **QUIET)
    roles = study.roles | {"subgroups": ["frail"]}
    result = model.fit(study.data, outcome="y", treatment="z", **roles)
    table = result.subgroup_table()
    levels = table.loc["frail"]
    of_levels = np.array([true[level] for level in levels.index])
    others = population.data.head(5_000)
    average = result.rule_posterior().average(others[elsewhere(others)]).iloc[0]

    def holds(rows, value, prefix=""):
        return float(np.mean((rows[f"{prefix}lower"] <= value) & (value <= rows[f"{prefix}upper"])))

    return {
        "overall": holds(table.iloc[0], true["all"]),
        "levels, direct": holds(levels, of_levels),
        "levels, shrunk": holds(levels, of_levels, "shrunk_"),
        "average elsewhere": holds(average, true["elsewhere"]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=200)
    add_run_options(parser, "crossed")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.replications)
    runs = run_all(coverage, [{"design": d, "seed": s} for s in seeds for d in DESIGNS], options)
    means = 100 * runs.drop(columns=["seed", "seconds"]).groupby("design", sort=False).mean()
    show("Coverage, %", means.round(1))
