"""The paper's simulation study, and two designs with realistic covariates.

    python -m benchmarks.recovery.paper_design --data FOLDER

FOLDER may hold `paper_discovery.csv`, the authors' F1 by scenario, k and method.
`--everything` needs `econml`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import cre_bayes as cb
from benchmarks.common.fitting import QUIET, SEARCHES, SHORT, YZ, by_search, fit_searches
from benchmarks.common.running import grid, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.scoring import COVERAGE, INTERVALS, interval_scores, posterior_scores
from benchmarks.common.tables import show, summarise
from benchmarks.designs.simulated import population
from cre_bayes import datasets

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
LEARNERS = {
    "aipw": cb.AIPW,
    "bcf": cb.BCF,
    "s": cb.SLearner,
    "t": cb.TLearner,
    "x": cb.XLearner,
    "bart": cb.CausalBART,
}
CELL = ["design", "effect", "learner", "search"]


def cells(everything):
    """`how` says whether the learner is inside the ensemble or alone."""
    found = grid(design=["main"], effect=[0, 0.6, 5], learner=[SHORT], how=["cre"])
    if everything:
        found += grid(design=["main"], effect=[0, 0.5, 0.6, 2], learner=["bcf"], how=["cre"])
        found += grid(design=REALISTIC, effect=[1.5], learner=["bcf", "econml"], how=["cre"])
        found += grid(design=DESIGNS, effect=[1, 5], learner=LEARNERS, how=["cre"])
        found += grid(design=DESIGNS, effect=[5], learner=LEARNERS, how=["alone"])
    return found


def runs(cell):
    """Weak effects vary most from run to run."""
    return 100 if cell["effect"] == 0.6 else 50


def replicate(task):
    seed = seed_of(task)
    study = datasets.simulate(task["design"], effect=task["effect"], random_state=seed)
    if task["how"] == "alone":
        fitted = LEARNERS[task["learner"]]().estimate(study.data, **YZ, random_state=seed, **QUIET)
        return {"all": datasets.score_effects(fitted.cate, study.effect).to_dict()}
    if task["learner"] == "econml":
        return {"all": causal_forest(study, seed)}
    return in_the_ensemble(task, study, seed)


def in_the_ensemble(task, study, seed):
    design = task["design"]
    depth = 3 if design in ("more_rules", *REALISTIC) or task["effect"] == 0 else 2
    results = fit_searches(SEARCHES, task["learner"], study.data, {}, seed, max_depth=depth)
    everyone, agreement = population(design, task["effect"]), 0.95 if design in REALISTIC else 1.0
    found = {search: score(each, study, everyone, agreement) for search, each in results.items()}
    modifiers = {name for rule in study.rules for name in rule.variables}
    found["all"] |= posterior_scores(results["all"], study.data, study.effect, modifiers)
    return found


def score(result, study, everyone, agreement):
    rules = datasets.score_rules(result.rules, study.rules, study.data, agreement=agreement)
    modifiers = datasets.score_modifiers(result.rules, study.rules)
    found = rules.to_dict() | modifiers.add_prefix("modifier_").to_dict()
    found |= datasets.score_effects(result.predict(study.data), study.effect).to_dict()
    found |= interval_scores(result, everyone.effect, everyone.data) | alpha_errors(result, study)
    return found | {
        "any_rule": bool(result.rules),
        "idle_variable": bool(result.rules and modifiers["precision"] < 1),
        "rejects": result.heterogeneity.p_value < 0.05,
    }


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


def paper_rmse(design, effect, learner, _):
    return PAPER_RMSE[design]["bcf" if learner == SHORT else learner] if effect == 5 else None


def report_discovery(rows, best_f1):
    names = ["precision", "recall", "f1"]
    names += [*(f"modifier_{name}" for name in names), "any_rule", "idle_variable", "rejects"]
    table = summarise(rows, CELL, names)
    table["paper's best f1"] = [best_f1.get(cell[:2]) for cell in table.index]
    show("Discovery", table)


def report_estimates(rows):
    table = summarise(rows, CELL, ["rmse", "bias", *(f"alpha{i}_bias" for i in range(1, 5))])
    table["paper's rmse"] = [paper_rmse(*cell) for cell in table.index]
    show("Estimation", table)
    ours = rows[rows["learner"] != "econml"]
    widths = ["reported_width", *(f"{kind}_width" for kind in INTERVALS)]
    show("Coverage and width", summarise(ours, CELL, [*COVERAGE, *widths]))
    names = ["rows' rmse", "rows covered", "bound holds", "false modifier"]
    show("Posterior over rules", summarise(ours[ours["search"] == "all"], CELL, names))


def report_alone(rows):
    table = summarise(rows, ["design", "learner"], ["rmse", "bias"])
    table["paper's rmse"] = [PAPER_ALONE[m] if d == "main" else None for d, m in table.index]
    show("Learners alone", table)


def main():
    parser = run_parser(__doc__, "paper_design")
    parser.add_argument("--data", type=Path)
    parser.add_argument("--everything", action="store_true", help="every learner on every design")
    parser.add_argument("--designs", nargs="+", default=[*DESIGNS, *REALISTIC])
    parser.add_argument("--learners", nargs="+", default=[*LEARNERS, SHORT, "econml"])
    options = parser.parse_args()
    chosen = [
        cell
        for cell in cells(options.everything)
        if cell["design"] in options.designs and cell["learner"] in options.learners
    ]
    rows = by_search(run_all(replicate, tasks_of(chosen, options, runs), options))
    inside, alone = rows[rows["how"] == "cre"], rows[rows["how"] == "alone"]
    report_discovery(inside, paper_f1(options.data))
    report_estimates(inside)
    if len(alone):
        report_alone(alone)


if __name__ == "__main__":
    main()
