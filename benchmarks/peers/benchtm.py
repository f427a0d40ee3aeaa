"""Finding the modifier in the benchtm trials, a benchmark that others wrote, beside two forests.

pip install statsmodels econml
micromamba create -p R -c conda-forge r-grf
python -m benchmarks.peers.benchtm --data FOLDER --rscript R/bin/Rscript
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common.fitting import YZ, model
from benchmarks.common.rivals import ancova_error, in_r
from benchmarks.common.running import grid, measures, run_all, run_parser, seed_of, tasks_of
from benchmarks.common.scoring import holds, posterior_scores, rmse
from benchmarks.common.tables import show, summarise
from benchmarks.designs.benchtm import HORIZON, trial

# For each of four shapes. Peers get the first of the same trials.
RUNS = {"continuous": 100, "binary": 50, "survival": 50}
PEER_RUNS = 25
# The strength of the modification, and whether its variables keep their main effects.
SETTINGS = {
    "null": {"effect": 0, "main": True},
    "modified": {"effect": 2, "main": True},
    "no main effect": {"effect": 2, "main": False},
}
GRF = """x <- as.matrix(d[startsWith(names(d), "X")])
fit <- if (is.null(d$event)) grf::causal_forest(x, d$y, d$z, W.hat = 0.5, num.threads = 1) else
  grf::causal_survival_forest(x, d$y, d$z, d$event, 0.5, horizon = {horizon}, num.threads = 1)
cat(predict(fit)$predictions, grf::variable_importance(fit))"""
# The trials were made on these scales.
SCALES = {
    "continuous": {},
    "binary": {"scale": "odds"},
    "survival": {"event": "event", "scale": "hazard"},
}


def replicate(folder, rscript, task):
    drawn, everyone, effect, modifiers = trial(folder, task)
    if task["method"] != "cre_bayes":
        x = pd.get_dummies(drawn.table[everyone.columns], drop_first=True, dtype=float)
        rival = partial(grf, rscript) if task["method"] == "grf" else econml
        predicted, importance = rival(x, drawn.table.drop(columns=everyone.columns), seed_of(task))
        leader = x.columns[np.argmax(importance)].split("_")[0]
        return {"leader": leader in modifiers, "rows' rmse": rmse(predicted - drawn.effect)}
    # No subgroup is named, since naming a true modifier would raise its prior.
    result = model(seed=seed_of(task)).fit(
        drawn.table, **YZ, propensity=0.5, **SCALES[task["type"]]
    )
    found = {
        "leader": result.rule_posterior().variables.index[0] in modifiers,
        "rejects": result.heterogeneity.p_value < 0.05,
        "any rule": bool(result.rules),
    }
    if task["type"] == "continuous":
        found |= of_differences(result, drawn, effect.mean(), modifiers)
    return found


def of_differences(result, drawn, truth, modifiers):
    ate = result.summary().loc["ATE"]
    return posterior_scores(result, drawn.table, drawn.effect, modifiers) | {
        "covers": holds(ate, truth),
        "leader of modifiers()": result.modifiers().index[0] in modifiers,
        "rmse of predict": rmse(result.predict(drawn.table) - drawn.effect),
        "error / ancova": ate["std_error"] / ancova_error(drawn.table),
    }


def grf(rscript, x, table, seed):
    code = f"set.seed({seed % 2**31}); {GRF.format(horizon=HORIZON)}"
    return np.split(in_r(rscript, code, pd.concat([x, table], axis=1)), [len(x)])


def econml(x, table, seed):
    from econml.dml import CausalForestDML
    from sklearn.dummy import DummyClassifier
    from sklearn.linear_model import LassoCV

    models = {"model_y": LassoCV(cv=3), "model_t": DummyClassifier()}
    forest = CausalForestDML(**models, discrete_treatment=True, random_state=seed, n_jobs=1)
    forest.fit(table["y"], table["z"], X=x)
    return forest.effect(x), forest.feature_importances_


def is_run(cell):
    if cell["method"] == "cre_bayes":
        return cell["type"] == "continuous" or cell["setting"] != "no main effect"
    # EconML has no model of censoring.
    return cell["setting"] == "modified" and (cell["type"], cell["method"]) != (
        "survival",
        "econml",
    )


def runs(cell):
    return RUNS[cell["type"]] if cell["method"] == "cre_bayes" else PEER_RUNS


def report(rows, names, first_seed):
    def by_column(title, own, cell):
        table = summarise(own, cell, names).T.dropna(how="all")
        show(title, table.set_axis(list(map(str, table)), axis=1).reset_index())

    ours = rows[rows["method"] == "cre_bayes"]
    modified = rows[rows["setting"] == "modified"]
    by_column("By setting", ours, ["type", "setting"])
    shared = modified[modified["seed"] < first_seed + PEER_RUNS]
    by_column("Beside peers, on the same trials", shared, ["type", "method"])
    by_column("By shape", modified[modified["method"] == "cre_bayes"], ["type", "design"])


def main():
    parser = run_parser(__doc__, "benchtm")
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--rscript", default="Rscript")
    parser.add_argument("--types", nargs="+", default=list(RUNS))
    parser.add_argument("--settings", nargs="+", default=list(SETTINGS))
    parser.add_argument("--methods", nargs="+", default=["cre_bayes", "grf", "econml"])
    options = parser.parse_args()
    cells = grid(
        type=options.types, setting=options.settings, method=options.methods, design=range(1, 5)
    )
    cells = [cell | SETTINGS[cell["setting"]] for cell in cells if is_run(cell)]
    tasks = tasks_of(cells, options, runs)
    rows = run_all(partial(replicate, options.data, options.rscript), tasks, options)
    report(rows, measures(rows, tasks), options.first_seed)


if __name__ == "__main__":
    main()
