"""Real studies, and how far their answers depend on the seed.

pip install statsmodels
python -m benchmarks.recovery.real_studies --data FOLDER
"""

from functools import partial

import pandas as pd

from benchmarks.common.fitting import SEARCHES, fit_searches
from benchmarks.common.rivals import ancova_error
from benchmarks.common.running import grid, run_all, run_parser, tasks_of
from benchmarks.common.tables import show
from benchmarks.designs.real import ROLES, load

TRIALS = ["nsw", "gusto", "ist"]


def replicate(folder, task):
    name, first = task["study"], task["first"]
    data = load(name, folder)
    results = fit_searches(SEARCHES if first else ["all"], "bcf", data, ROLES[name], task["seed"])
    found = {search: "; ".join(sorted(map(str, each.rules))) for search, each in results.items()}
    result = results["all"]
    found |= result.summary().iloc[0][["estimate", "std_error"]].to_dict()
    found["warns"] = result.checks().set_index("check")["status"]["Convergence"] == "attention"
    found["r_hat"] = result.diagnostics()["r_hat"].max()
    if first and name in TRIALS:
        names = {ROLES[name]["outcome"]: "y", ROLES[name]["treatment"]: "z"}
        table = data.rename(columns=names).fillna(data.median(numeric_only=True))
        found["ancova"] = ancova_error(table)
    return found | {"printout": str(result)} if first else found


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
    parser = run_parser(__doc__, "real_studies", 5)
    parser.add_argument("--data", required=True)
    parser.add_argument("--studies", nargs="+", default=list(ROLES))
    options = parser.parse_args()
    tasks = [
        task | {"first": task["seed"] == options.first_seed}
        for task in tasks_of(grid(study=options.studies), options)
    ]
    rows = run_all(partial(replicate, options.data), tasks, options)
    print(*rows["printout"].dropna(), sep="\n\n")
    show("Over seeds", rows.groupby("study", sort=False).apply(over_seeds))


if __name__ == "__main__":
    main()
