"""The direct and the shrunk estimates of the rules that a search of all rows reports.

The covariates are the 401(k) study's. The noise is normal, or is that of the study's own scores,
which is skewed and grows with income. The effect is planted, from weak to strong.

python benchmarks/reported.py
"""

import argparse
from itertools import product

import numpy as np
from common import QUIET, add_run_options, learning_once, run_all, seed_of
from tables import show, summarise

import cre_bayes as cb
from benchmarks.designs.reported import draw
from cre_bayes.report import groups

NOISES = ("equal", "unequal")
SHAPES = ("step", "trend", "with the noise")
STRENGTHS = (2, 3.5, 6)  # the expected t statistic of a regression on the true shape
PARTS = ("inside", "outside", "difference")


def replicate(task):
    table, effect = draw(task)
    model = cb.CausalRuleEnsemble(search="all", random_state=seed_of(task), **QUIET)
    with learning_once():
        result = model.fit(table, outcome="y", treatment="z", pseudo_outcome="y")
    alphas = cb.datasets.project_effects(effect, result.rules, table)
    found = {"any rule": bool(result.rules)}
    if result.rules:
        found["test does not reject"] = result.heterogeneity.p_value >= 0.05
        found["probability under the prior"] = result.rule_posterior().probability < 0.5
    for rule, shown in zip(result.rules, groups.reported(result._found), strict=True):
        mask = rule.mask(table)
        truths = effect[mask].mean(), effect[~mask].mean(), alphas[str(rule)]
        for part, truth in zip(PARTS, truths, strict=True):
            for name, value in _scored(getattr(shown, part), truth).items():
                found.setdefault(f"{name}, {part}", []).append(float(value))
    return found


def _scored(row, truth):
    return {
        "direct squared error": (row["estimate"] - truth) ** 2,
        "shrunk squared error": (row["shrunk"] - truth) ** 2,
        "direct covers": row["lower"] <= truth <= row["upper"],
        "shrunk covers": row["shrunk_lower"] <= truth <= row["shrunk_upper"],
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
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "reported")
    parser.add_argument("--replications", type=int, default=50, help="for each of 18 cells")
    options = parser.parse_args()
    tasks = [
        {"noise": noise, "design": shape, "effect": strength, "seed": options.first_seed + i}
        for i, noise, shape, strength in product(
            range(options.replications), NOISES, SHAPES, STRENGTHS
        )
    ]
    rows = run_all(replicate, tasks, options).assign(everything="all")
    for by in ("everything", "noise", "effect", "design"):
        report(rows, by)


if __name__ == "__main__":
    main()
