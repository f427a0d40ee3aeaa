"""The paper's simulation study, and two designs with realistic covariates.

    python benchmarks/simulation.py --data FOLDER

FOLDER may hold `paper_discovery.csv`, the authors' F1 by scenario, k and method.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import (
    COVERAGE,
    INTERVALS,
    QUIET,
    SHORT_CHAIN,
    add_run_options,
    by_search,
    fit_searches,
    interval_scores,
    population,
    posterior_scores,
    run_all,
    seed_of,
)
from tables import show, summarise

import cre_bayes as cb
from cre_bayes import datasets
from cre_bayes.scores.plan import LEARNERS

# Mean RMSE at k = 5 inside CRE, from the tables of Bargagli-Stoffi and others.
PAPER_RMSE = pd.DataFrame(
    {
        "main": [0.1336, 0.1482, 0.1494, 0.1495, 0.1466, 0.1398],
        "small_sample": [0.2195, 0.2215, 0.2312, 0.1976, 0.1961, 0.2225],
        "big_sample": [0.0804, 0.0891, 0.0918, 0.0905, 0.0850, 0.0781],
        "more_rules": [0.2505, 0.1901, 0.2967, 0.2349, 0.2356, 0.1757],
        "rct": [0.1342, 0.1492, 0.1465, 0.1489, 0.1443, 0.1457],
        "nonlin_conf": [0.1343, 0.1493, 0.1492, 0.1490, 0.1460, 0.1421],
    },
    index=["aipw", "bcf", "s", "t", "x", "bart"],
)
PAPER_ALONE = dict(
    zip(PAPER_RMSE.index, [2.0807, 0.1339, 0.4837, 0.8065, 1.1878, 0.9925], strict=True)
)
DESIGNS, REALISTIC = list(PAPER_RMSE), ["thresholds", "mixed"]
ROLES = {"outcome": "y", "treatment": "z"}
SHORT = "bcf, one short chain"
CELL = ["design", "effect", "learner", "search"]


def cells(everything):
    """(design, k, learner, inside CRE or alone, replications)."""
    yield from (("main", k, SHORT, "cre", 100) for k in (0.6, 5))
    if everything:
        yield from (("main", k, "bcf", "cre", 100) for k in (0, 0.5, 0.6, 1, 2))
        yield from (
            (design, 1.5, each, "cre", 50) for each in ("bcf", "econml") for design in REALISTIC
        )
        for design in DESIGNS:
            yield from ((design, k, each, "cre", 50) for each in LEARNERS for k in (1, 5))
            yield from ((design, 5, each, "alone", 50) for each in LEARNERS)


def replicate(task):
    seed, design = seed_of(task), task["design"]
    study = datasets.simulate(design, effect=task["effect"], random_state=seed)
    if task["how"] == "alone":
        cate = (
            LEARNERS[task["learner"]]()
            .estimate(study.data, **ROLES, random_state=seed, **QUIET)
            .cate
        )
        return {"split": datasets.score_effects(cate, study.effect).to_dict()}
    if task["learner"] == "econml":
        return {"split": causal_forest(study, seed)}
    depth = 3 if design in ("more_rules", *REALISTIC) or task["effect"] == 0 else 2
    learner = cb.BCF(**SHORT_CHAIN) if task["learner"] == SHORT else task["learner"]
    searches = ["split", "all"] if design == "main" and task["learner"] == SHORT else ["split"]
    results = fit_searches(searches, learner, study.data, ROLES, max_depth=depth, random_state=seed)
    everyone, agreement = population(design, task["effect"]), 0.95 if design in REALISTIC else 1.0
    found = {search: score(each, study, everyone, agreement) for search, each in results.items()}
    if "all" in results:
        modifiers = {name for rule in study.rules for name in rule.variables}
        found["all"] |= posterior_scores(results["all"], study.data, study.effect, modifiers)
    return found


def score(result, study, everyone, agreement):
    rules = datasets.score_rules(result.rules, study.rules, study.data, agreement=agreement)
    modifiers = datasets.score_modifiers(result.rules, study.rules)
    found = rules.to_dict() | modifiers.add_prefix("modifier_").to_dict()
    found |= datasets.score_effects(result.predict(study.data), study.effect).to_dict()
    found |= interval_scores(result, everyone.effect, everyone.data) | alpha_errors(result, study)
    found |= {"any_rule": bool(result.rules), "rejects": result.heterogeneity.p_value < 0.05}
    chains = result.diagnostics().query("estimate != 'sigma'")
    if chains["r_hat"].notna().any():
        found["mixed"] = bool(chains["r_hat"].max() <= 1.01 and chains["ess_bulk"].min() >= 400)
    return found


def alpha_errors(result, study):
    """For each true rule that was reported, as itself or as its complement."""
    errors, estimates = {}, result.summary()["estimate"]
    for i, (true, alpha) in enumerate(zip(study.rules, study.alphas, strict=True), 1):
        for rule in result.rules:
            if abs(sign := 2 * np.mean(rule.mask(study.data) == true.mask(study.data)) - 1) == 1:
                errors[f"alpha{i}_bias"] = sign * estimates[str(rule)] - alpha
    return errors


def causal_forest(study, seed):
    """EconML's causal forest, read through its tree interpreter: each leaf is a rule."""
    from econml.cate_interpreter import SingleTreeCateInterpreter
    from econml.dml import CausalForestDML

    x = pd.get_dummies(study.data.drop(columns=["y", "z"])).to_numpy(float)
    forest = CausalForestDML(discrete_treatment=True, random_state=seed, n_jobs=1)
    forest.fit(study.data["y"], study.data["z"], X=x)
    interpreter = SingleTreeCateInterpreter(max_depth=3, min_samples_leaf=20, random_state=seed)
    tree = interpreter.interpret(forest, x).tree_model_
    nodes = tree.decision_path(x).toarray()[:, 1:] * 2.0 - 1
    true = np.column_stack([rule.mask(study.data) for rule in study.rules]) * 2.0 - 1
    same = np.abs(nodes.T @ true) / len(x) >= 0.9  # 95% of rows agree, or disagree
    # In its favour: a true rule counts as found at any node, though only leaves count against it.
    hits, leaves = int(same.any(axis=0).sum()), int(tree.get_n_leaves())
    found = {"precision": hits / leaves, "recall": hits / true.shape[1]}
    found["f1"] = 2 * hits / (leaves + true.shape[1])
    return found | datasets.score_effects(tree.predict(x), study.effect).to_dict()


def paper_f1(folder):
    if folder is None:
        return {}
    table = pd.read_csv(folder / "paper_discovery.csv")
    return table.groupby(["scenario", table["k"].round(2)])["rule_f1"].max().to_dict()


def report(rows, best_f1):
    rows = by_search(rows)
    inside, alone = rows[rows["how"] == "cre"], rows[rows["how"] == "alone"]
    names = ["precision", "recall", "f1"]
    table = summarise(inside, CELL, [*names, *(f"modifier_{name}" for name in names), "any_rule"])
    table["paper's best f1"] = [best_f1.get(cell[:2]) for cell in table.index]
    show("Discovery", table)
    table = summarise(inside, CELL, ["rmse", "bias", *(f"alpha{i}_bias" for i in range(1, 5))])
    table["paper's rmse"] = [
        PAPER_RMSE[d][m.split(",")[0]] if k == 5 else None for d, k, m, _ in table.index
    ]
    show("Estimation", table)
    ours = inside[inside["learner"] != "econml"]
    show(
        "Coverage and width",
        summarise(ours, CELL, [*COVERAGE, "reported_width", *(f"{k}_width" for k in INTERVALS)]),
    )
    default = inside.query("design == 'main' and learner == @SHORT and effect > 0")
    if len(default):
        show("Coverage, over every k", summarise(default, ["design", "search"], COVERAGE))
    show(
        "Heterogeneity test; R-hat ≤ 1.01 and ESS ≥ 400",
        summarise(ours, CELL, ["rejects", "mixed"]),
    )
    names = ["rows' rmse", "rows covered", "bound holds", "false modifier"]
    show("Posterior over rules", summarise(ours[ours["search"] == "all"], CELL, names))
    if len(alone):
        table = summarise(alone, CELL, ["rmse", "bias"])
        table["paper's rmse"] = [
            PAPER_ALONE[m] if d == "main" else None for d, _, m, _ in table.index
        ]
        show("Learners alone", table)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "simulation")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--everything", action="store_true", help="every learner on every design")
    parser.add_argument("--replications", type=int, help="for every cell; the paper ran 250")
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS, *REALISTIC])
    parser.add_argument("--learners", nargs="+", default=[*LEARNERS, SHORT, "econml"])
    options = parser.parse_args()
    keys = dict.fromkeys(
        (*cell, options.first_seed + i)
        for *cell, count in cells(options.everything)
        for i in range(options.replications or count)
        if cell[0] in options.designs and cell[2] in options.learners
    )
    tasks = [dict(zip([*CELL[:3], "how", "seed"], key, strict=True)) for key in keys]
    report(run_all(replicate, tasks, options), paper_f1(options.data))


if __name__ == "__main__":
    main()
