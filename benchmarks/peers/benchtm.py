"""The benchtm trials (Sun, Sechidis, Chen and others 2024): a benchmark that others wrote.

pip install statsmodels econml
python benchmarks/benchtm.py --data FOLDER --rscript R/bin/Rscript
"""

import argparse
import re
import subprocess
import tempfile
from functools import partial
from itertools import product
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import (
    QUIET,
    SHORT_CHAIN,
    add_run_options,
    learning_once,
    posterior_scores,
    run_all,
    seed_of,
)
from scipy import special
from stress import least_squares
from tables import show, summarise

import cre_bayes as cb
from benchmarks.designs.hard import Drawn
from cre_bayes.selection import weights

PATIENTS, HORIZON = 500, 1_500
# For each of four shapes. Peers get the first of the same trials.
RUNS = {"continuous": 100, "binary": 50, "survival": 50}
PEER_RUNS = 25
# The strength of the modification, and whether its variables keep their main effects.
SETTINGS = {"null": (0, True), "modified": (2, True), "no main effect": (2, False)}
# A protocol's subgroups. The last is one that truly differs in shape 1.
SUBGROUPS = [
    *(f"{name} = {level}" for name in ("X2", "X4") for level in "NY"),
    *("X9 = F", "X9 = M", "X14 <= 0.4", "X14 > 0.4", "X11 <= 0.5", "X11 > 0.5"),
]
GRF = f"""
a <- commandArgs(TRUE); d <- read.csv(a[1]); x <- as.matrix(d[startsWith(names(d), "X")])
fit <- if (is.null(d$event)) grf::causal_forest(x, d$y, d$z, W.hat = 0.5, num.threads = 1) else
  grf::causal_survival_forest(x, d$y, d$z, d$event, 0.5, horizon = {HORIZON}, num.threads = 1)
cat(predict(fit)$predictions, grf::variable_importance(fit))
"""


def scenario(folder, shape, strength, kind, main_effects=True):
    """The patients, their linear predictors under each arm, and the true modifiers.

    Without `main_effects`, the modifiers say nothing of the mean of the two arms' outcomes: the
    prognostic part is held at their commonest values, and the effect is split between the arms.
    """
    x = pd.read_csv(folder / "benchtm_covariates.csv.gz")
    table = pd.read_csv(folder / "benchtm_scenarios.csv")
    row = table.query("shape == @shape and b1_rel == @strength and type == @kind").iloc[0]

    def formula(text, **fixed):  # R's notation is also Python's, for these
        return np.asarray(eval(text, {"pnorm": special.ndtr}, dict(x.items()) | fixed), float)

    # A variable that only moves the risk does modify a difference, but is not counted as a hit.
    modifiers = set(re.findall(r"X\d+", row["pred"])) if strength > 0 else set()
    effect = row["b0"] + row["b1"] * formula(row["pred"])
    if main_effects:
        return x, formula(row["prog"]) + np.outer([0, 1], effect), modifiers
    fixed = {name: x[name].mode()[0] for name in modifiers}
    return x, formula(row["prog"], **fixed) + np.outer([-0.5, 0.5], effect), modifiers


def expected(kind, linear):
    if kind == "survival":
        return -np.expm1(-_hazard(linear) * HORIZON) / _hazard(linear)
    return special.expit(linear) if kind == "binary" else linear


def _hazard(linear):
    return 0.0002 * np.exp(linear)


def trial(folder, task):
    """A trial; then every patient, each one's effect, and the true modifiers."""
    kind, rng = task["type"], np.random.default_rng(seed_of(task))
    x, arms, modifiers = scenario(folder, task["design"], task["effect"], kind, task["main"])
    rows, z = rng.choice(len(x), PATIENTS, replace=False), rng.permutation(PATIENTS) % 2
    linear, table, roles = arms[z, rows], x.iloc[rows].assign(z=z), {}
    if kind == "survival":
        late = 1_000 + 1_000 * rng.beta(1, 1.5, PATIENTS)
        end = np.where(rng.random(PATIENTS) < 0.05, rng.uniform(0, 1_000, PATIENTS), late)
        time = rng.exponential(1 / _hazard(linear))
        table = table.assign(y=np.minimum(time, end), event=1 * (time <= end))
        roles = {"event": "event", "horizon": HORIZON}
    else:
        table["y"] = (
            rng.binomial(1, special.expit(linear)) if kind == "binary" else rng.normal(linear)
        )
    effect = np.diff(expected(kind, arms), axis=0)[0]
    return Drawn(table, effect[rows], roles), x, effect, modifiers


def replicate(folder, rscript, task):
    drawn, everyone, effect, modifiers = trial(folder, task)
    if task["method"] != "cre_bayes":
        x = pd.get_dummies(drawn.table[everyone.columns], drop_first=True, dtype=float)
        rival = partial(_grf, rscript) if task["method"] == "grf" else _econml
        predicted, importance = rival(x, drawn.table.drop(columns=everyone.columns), seed_of(task))
        leader = x.columns[np.argmax(importance)].split("_")[0]
        return {"leader": leader in modifiers, "rows' rmse": _rmse(predicted - drawn.effect)}
    learner = cb.BCF(**SHORT_CHAIN)
    model = cb.CausalRuleEnsemble(learner, search="all", random_state=seed_of(task), **QUIET)
    roles = {"outcome": "y", "treatment": "z", "propensity": 0.5, "subgroups": SUBGROUPS}
    # The named subgroups hold the true modifiers, so they get none of the prior for being named.
    prior = patch.multiple(weights, FAVOUR=task.get("favour", weights.FAVOUR), NAMED=1)
    if task["type"] != "continuous":
        return _on_the_link_scale(model, drawn, roles, modifiers)
    with learning_once(), prior:
        result = model.fit(drawn.table, **roles)
    found = _confirmed(result, drawn, effect.mean(), modifiers)
    found |= posterior_scores(result, drawn.table, drawn.effect, modifiers)
    return found | _shrunk(result, everyone, effect)


def _on_the_link_scale(model, drawn, roles, modifiers):
    """Look for modifiers of the odds ratio or the hazard ratio, as the trials were made."""
    scale = {"event": "event", "scale": "hazard"} if drawn.roles else {"scale": "odds"}
    with learning_once():
        result = model.fit(drawn.table, **roles | {"subgroups": None}, **scale)
    return {
        "leader": result.rule_posterior().variables.index[0] in modifiers,
        "rejects": result.heterogeneity.p_value < 0.05,
        "any rule": bool(result.rules),
    }


def _confirmed(result, drawn, truth, modifiers):
    ate, leaders = result.summary().loc["ATE"], result.modifiers()
    found = {
        "covers": bool(ate["lower"] < truth < ate["upper"]),
        "rejects": result.heterogeneity.p_value < 0.05,
        "any rule": bool(result.rules),
        "rule beside no evidence": bool(result.rules) and result.heterogeneity.p_value >= 0.05,
        "leader of modifiers()": leaders.index[0] in modifiers,
        "p prints as 1": np.mean(leaders["p_value"] >= 0.9995),
        "rmse of predict": _rmse(result.predict(drawn.table) - drawn.effect),
    }
    _, lower, upper = least_squares(drawn, 0)
    return found | {"error / ancova": ate["std_error"] / (upper - lower) * 3.92}


def _shrunk(result, everyone, effect):
    inside = [everyone.eval(re.sub(r" = (\w)", r" == '\1'", each)) for each in SUBGROUPS]
    truth = np.array([effect[each].mean() for each in inside])
    shrunk = result.rule_posterior().subgroups()
    return {
        "raw subgroups' mse": _rmse(result.prespecified()["inside"] - truth) ** 2,
        "shrunk subgroups' mse": _rmse(shrunk["estimate"] - truth) ** 2,
        "last subgroup covered": bool(
            shrunk["lower"].iloc[-1] < truth[-1] < shrunk["upper"].iloc[-1]
        ),
    }


def _rmse(errors):
    return float(np.sqrt(np.mean(errors**2)))


def _grf(rscript, x, table, seed):
    with tempfile.TemporaryDirectory() as folder:
        pd.concat([x, table], axis=1).to_csv(path := Path(folder, "in"), index=False)
        (script := Path(folder, "run.R")).write_text(f"set.seed({seed % 2**31}){GRF}")
        printed = subprocess.check_output([rscript, script, path])
    return np.split(np.array(printed.split(), float), [len(x)])


def _econml(x, table, seed):
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LassoCV

    models = {"model_y": LassoCV(cv=3), "model_t": DummyClassifier()}
    forest = CausalForestDML(**models, discrete_treatment=True, random_state=seed, n_jobs=1)
    forest.fit(table["y"], table["z"], X=x)
    return forest.effect(x), forest.feature_importances_


def tasks_of(options):
    for kind, method, name in product(options.types, options.methods, options.settings):
        if (kind, method) == ("survival", "econml"):  # it has no model of censoring
            continue
        if (method != "cre_bayes" and name != "modified") or (
            kind != "continuous" and name == "no main effect"
        ):
            continue
        runs = RUNS[kind] if method == "cre_bayes" else PEER_RUNS
        strength, main_effects = SETTINGS[name]
        cell = {"type": kind, "setting": name, "method": method}
        cell |= {"effect": strength, "main": main_effects}
        if options.favour is not None:
            cell["favour"] = options.favour
        for shape, i in product((1, 2, 3, 4), range(options.replications or runs)):
            yield cell | {"design": shape, "seed": options.first_seed + i}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "benchtm")
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--types", nargs="+", default=list(RUNS))
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS))
    parser.add_argument("--methods", nargs="+", default=["cre_bayes", "grf", "econml"])
    parser.add_argument("--replications", type=int, help="for each of four shapes")
    parser.add_argument("--favour", type=float, help="for a prognostic variable's prior")
    options = parser.parse_args()
    tasks = list(tasks_of(options))
    rows = run_all(partial(replicate, options.data, options.rscript), tasks, options)
    names = rows.columns.drop([*tasks[0], "seconds"])

    def by_column(title, own, cell):
        table = summarise(own, cell, names).T.dropna(how="all")
        show(title, table.set_axis(list(map(str, table)), axis=1).reset_index())

    ours = rows[rows["method"] == "cre_bayes"]
    modified = rows[rows["setting"] == "modified"]
    by_column("By setting", ours, ["type", "setting"])
    shared = modified[modified["seed"] < options.first_seed + PEER_RUNS]
    by_column("Beside peers, on the same trials", shared, ["type", "method"])
    by_column("By shape", modified[modified["method"] == "cre_bayes"], ["type", "design"])


if __name__ == "__main__":
    main()
