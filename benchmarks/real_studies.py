"""Real studies, and how far their answers depend on the seed.

pip install statsmodels
python benchmarks/real_studies.py --data FOLDER
"""

import argparse
from functools import partial

import pandas as pd
from common import NO_POSTERIOR, NO_RULES, SHORT_CHAIN, add_run_options, fit_searches, run_all
from hard_designs import Drawn
from stress import least_squares
from studies import ROLES, load
from tables import show

import cre_bayes as cb

SEEDS = 10
# These get the default learner. The rest get one short chain, which can only add to the spread.
AT_THE_DEFAULTS = ["401k", "nhefs", "ihdp", "nsw", "gbsg2"]
RULES_REPEATED = ["401k", "ihdp", "gusto", "hillstrom"]
TRIALS = ["nsw", "gusto", "ist"]


def replicate(folder, task):
    name, first = task["study"], task["first"]
    data, learner = load(name, folder), "bcf" if task["default"] else cb.BCF(**SHORT_CHAIN)
    without = [] if first else NO_POSTERIOR if name in RULES_REPEATED else NO_RULES
    searches = ["all", "split"] if first else ["all"]
    results = fit_searches(searches, learner, data, ROLES[name], without, random_state=task["seed"])
    found = {search: "; ".join(sorted(map(str, each.rules))) for search, each in results.items()}
    found |= results["all"].summary().iloc[0][["estimate", "std_error"]].to_dict()
    if first and name in TRIALS:
        names = {ROLES[name]["outcome"]: "y", ROLES[name]["treatment"]: "z"}
        table = data.rename(columns=names).fillna(data.median(numeric_only=True))
        _, lower, upper = least_squares(Drawn(table, None), 0)
        found["ancova"] = (upper - lower) / 3.92
    return found | {"printout": str(results["all"])} if first else found


def over_seeds(rows):
    first, repeated = rows.iloc[0], rows.name in RULES_REPEATED
    return pd.Series(
        {
            "seeds": len(rows),
            "least": rows["estimate"].min(),
            "most": rows["estimate"].max(),
            "spread / error": rows["estimate"].std() / rows["std_error"].mean(),
            "error / ancova": rows["std_error"].mean() / first.get("ancova", float("nan")),
            "rules under all": rows["all"].value_counts().to_dict() if repeated else first["all"],
            "under the split": first["split"],
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "real_studies")
    parser.add_argument("--data", required=True)
    parser.add_argument("--studies", nargs="+", default=list(ROLES))
    parser.add_argument("--defaults", nargs="+", default=AT_THE_DEFAULTS)
    parser.add_argument("--seeds", type=int, default=SEEDS)
    options = parser.parse_args()
    tasks = [
        {"study": study, "default": study in options.defaults}
        | {"seed": options.first_seed + i, "first": i == 0}
        for study in options.studies
        for i in range(options.seeds)
    ]
    rows = run_all(partial(replicate, options.data), tasks, options)
    print(*rows["printout"].dropna(), sep="\n\n")
    show("Over seeds", rows.groupby("study", sort=False).apply(over_seeds))


if __name__ == "__main__":
    main()
