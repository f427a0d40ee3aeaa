"""How well default fits converge: on simulated designs, on real studies and on a million rows.

python benchmarks/convergence.py --data FOLDER
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
import studies
from common import QUIET, add_run_options, run_all
from tables import show

import cre_bayes as cb

DESIGNS, SEEDS = ("thresholds", "mixed"), 5


def replicate(folder, task):
    name, seed = task["study"], task["seed"]
    if name in studies.ROLES:
        data, roles = studies.load(name, folder), studies.ROLES[name]
    else:
        design, rows = ("thresholds", 1_000_000) if name == "million" else (name, None)
        data, roles = cb.datasets.simulate(design, rows=rows, random_state=seed).data, studies.YZ
    result = cb.CausalRuleEnsemble(task["learner"], random_state=seed, **QUIET).fit(data, **roles)
    table, checks = result.diagnostics(), result.checks().set_index("check")
    return {
        "r_hat": table["r_hat"].max(),
        "ess": table["ess_bulk"].min(),
        "warns": checks.loc["Convergence", "status"] == "attention",
    }


def figures(rows):
    return pd.Series(
        {
            "fits": len(rows),
            "warn": rows["warns"].sum(),
            "R-hat <= 1.01 and ESS >= 400": np.sum((rows["r_hat"] <= 1.01) & (rows["ess"] >= 400)),
            "worst R-hat": rows["r_hat"].max(),
            "least ESS": rows["ess"].min(),
            "median processor seconds": rows["seconds"].median(),
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "convergence")
    parser.add_argument("--data", required=True)
    parser.add_argument("--studies", nargs="+", default=[*DESIGNS, *studies.ROLES, "million"])
    options = parser.parse_args()
    tasks = [
        {"study": study, "learner": learner, "seed": options.first_seed + i}
        for study in options.studies
        for learner in (("bcf", "bart") if study in DESIGNS else ("bcf",))
        for i in range(1 if study == "million" else SEEDS)
    ]
    rows = run_all(partial(replicate, options.data), tasks, options)
    show("Default fits", rows.groupby(["study", "learner"], sort=False).apply(figures))


if __name__ == "__main__":
    main()
