"""The direct and the shrunk estimates of the rules that a search of all rows reports.

    python -m benchmarks.coverage.reported_rules

The covariates are the 401(k) study's. The noise is normal, or is that of the study's own scores,
which is skewed and grows with income. The effect is planted, from weak to strong.
"""

import numpy as np

import cre_bayes as cb
from benchmarks.common.fitting import YZ, model
from benchmarks.common.running import grid, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.scoring import holds
from benchmarks.common.tables import show, summarise
from benchmarks.designs.reported import draw

NOISES = ("equal", "unequal")
SHAPES = ("step", "trend", "with the noise")
STRENGTHS = (2, 3.5, 6)  # the expected t statistic of a regression on the true shape
PARTS = ("inside", "outside", "difference")


def replicate(task):
    table, effect = draw(task)
    result = model(seed=seed_of(task)).fit(table, **YZ, pseudo_outcome="y")
    alphas = cb.datasets.project_effects(effect, result.rules, table)
    found = {"any rule": bool(result.rules)}
    if result.rules:
        found["test does not reject"] = result.heterogeneity.p_value >= 0.05
        found["probability under the prior"] = result.rule_posterior().probability < 0.5
    for rule in result.rules:
        mask, sides = rule.mask(table), result.subgroup_table().loc[str(rule)]
        shown = sides.loc["Yes"], sides.loc["No"], result.summary().loc[str(rule)]
        truths = effect[mask].mean(), effect[~mask].mean(), alphas[str(rule)]
        for part, row, truth in zip(PARTS, shown, truths, strict=True):
            for name, value in _scored(row, truth).items():
                found.setdefault(f"{name}, {part}", []).append(float(value))
    return found


def _scored(row, truth):
    return {
        "direct squared error": (row["estimate"] - truth) ** 2,
        "shrunk squared error": (row["shrunk"] - truth) ** 2,
        "direct covers": holds(row, truth),
        "shrunk covers": holds(row, truth, "shrunk_"),
    }


def report(rows, by):
    coverage = [f"{kind} covers, {part}" for kind in ("direct", "shrunk") for part in PARTS]
    verdicts = ["any rule", "test does not reject", "probability under the prior"]
    table = summarise(rows, by, [*verdicts, *coverage])
    for part in PARTS:
        direct, shrunk = (
            rows.groupby(by, sort=False)[f"{kind} squared error, {part}"].agg(_root_mean)
            for kind in ("direct", "shrunk")
        )
        table[f"RMSE, shrunk over direct, {part}"] = (shrunk / direct).round(2)
    show(f"By {by}", table.T.reset_index())


def _root_mean(lists):
    return np.sqrt(lists.dropna().explode().astype(float).mean())


def main():
    options = run_parser(__doc__, "reported_rules", 25).parse_args()
    tasks = tasks_of(grid(noise=NOISES, design=SHAPES, effect=STRENGTHS), options)
    rows = run_all(replicate, tasks, options).assign(everything="all")
    for by in ("everything", "noise", "effect", "design"):
        report(rows, by)


if __name__ == "__main__":
    main()
