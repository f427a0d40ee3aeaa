"""Real studies, and how far their answers depend on the seed.

pip install statsmodels
python benchmarks/real_studies.py --data FOLDER
"""

import argparse
from functools import partial

import pandas as pd
from common import NO_POSTERIOR, add_run_options, fit_searches, run_all
from stress import least_squares
from studies import ROLES, load
from tables import show

from benchmarks.designs.hard import Drawn

SEEDS = 5  # and twice as many for the studies whose rules are counted
RULES_REPEATED = ["401k", "ihdp", "gusto", "hillstrom"]
TRIALS = ["nsw", "gusto", "ist"]


def replicate(folder, task):
    name, first = task["study"], task["first"]
    data, without = load(name, folder), [] if first else NO_POSTERIOR
    searches = ["all", "split"] if first else ["all"]
    results = fit_searches(searches, "bcf", data, ROLES[name], without, random_state=task["seed"])
    found = {search: "; ".join(sorted(map(str, each.rules))) for search, each in results.items()}
    found |= results["all"].summary().iloc[0][["estimate", "std_error"]].to_dict()
    status, raw = results["all"].checks().set_index("check")["status"], results["all"].diagnostics()
    found |= {"warns": status["Convergence"] == "attention", "r_hat": raw["r_hat"].max()}
    if first and name in TRIALS:
        names = {ROLES[name]["outcome"]: "y", ROLES[name]["treatment"]: "z"}
        table = data.rename(columns=names).fillna(data.median(numeric_only=True))
        _, lower, upper = least_squares(Drawn(table, None), 0)
        found["ancova"] = (upper - lower) / 3.92
    return found | {"printout": str(results["all"])} if first else found


def over_seeds(rows):
    first = rows.iloc[0]
    return pd.Series(
        {
            "seeds": len(rows),
            "least": rows["estimate"].min(),
            "most": rows["estimate"].max(),
            "spread / error": rows["estimate"].std() / rows["std_error"].mean(),
            "error / ancova": rows["std_error"].mean() / first.get("ancova", float("nan")),
            "rules under all": rows["all"].value_counts().to_dict(),
            "warn": rows["warns"].sum(),
            "worst raw R-hat": rows["r_hat"].max(),
            "under the split": first["split"],
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "real_studies")
    parser.add_argument("--data", required=True)
    parser.add_argument("--studies", nargs="+", default=list(ROLES))
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options = parser.parse_args()
    tasks = [
        {"study": study, "seed": options.first_seed + i, "first": i == 0}
        for study in options.studies
        for i in range(options.seeds * (1 + (study in RULES_REPEATED)))
    ]
    rows = run_all(partial(replicate, options.data), tasks, options)
    print(*rows["printout"].dropna(), sep="\n\n")
    show("Over seeds", rows.groupby("study", sort=False).apply(over_seeds))


if __name__ == "__main__":
    main()
