"""A trial's subgroup section: each scale, shrinkage on two published designs, and real trials.

micromamba create -p R -c conda-forge r-survival
python benchmarks/trials.py --data FOLDER --rscript R/bin/Rscript

Run nothing else during the part `cost`.
"""

import argparse
import time
import warnings
import zlib
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from common import NO_POSTERIOR, QUIET, SHORT_CHAIN, add_run_options, in_r, learning_once, run_all
from tables import show, summarise

import cre_bayes as cb
from benchmarks.designs.trials import (
    DROPOUT,
    SCALES,
    continuous_population,
    dropout_trial,
    dropout_truth,
    on_scale,
    overall_truth,
    survival_trial,
    survival_truths,
)

YZ = {"outcome": "y", "treatment": "z"}
RUNS = {"scales": 200, "dropout": 200, "published": 300}
COLON = ["sex", "obstruct", "adhere", "differ", "extent", "surg"]
COX = "f <- survival::coxph(survival::Surv(time, status) ~ z, d); cat(coef(f), sqrt(vcov(f)))"


class NoCovariates(cb.Learner):
    """Predicts 0 for everyone, so that nothing is adjusted for."""

    def potential_outcomes(self, x, treatment, outcome, weight, new_x, seed):
        return np.zeros((2, len(new_x)))


def model(learner=None, seed=0):
    learner = cb.BCF(**SHORT_CHAIN) if learner is None else learner
    return cb.CausalRuleEnsemble(learner, search="all", random_state=seed, **QUIET)


def generator(task):
    return np.random.default_rng(zlib.crc32(repr(sorted(task.items())).encode()))


def scales(task):
    table, roles = on_scale(generator(task), task["scale"], task["confounded"])
    by_risk = task["scale"] == "risk ratio"  # where the ratio is the same at every risk
    with learning_once(without=NO_POSTERIOR, keeping=["measure_by_risk"] if by_risk else []):
        result = model(seed=task["seed"]).fit(table, **YZ, **roles, subgroups=["g"])
    rows = result.subgroup_table()
    holds = rows["lower"].le(truth := overall_truth(task["scale"])) & rows["upper"].ge(truth)
    found = {
        "covers": bool(holds.iloc[0]),
        "levels cover": holds.loc["g"].astype(float).tolist(),
        "interaction": bool(rows.loc["g", "p_interaction"].iloc[0] < 0.05),
        "false rule": bool(result.rules),
        "attention": bool((result.checks()["status"] == "attention").any()),
    }
    if by_risk:
        found["false trend by risk"] = bool(result.by_risk()["p_trend_ratio"].iloc[0] < 0.05)
    return found


def dropout(task):
    table, truth = dropout_trial(generator(task), task["design"]), dropout_truth(task["design"])
    roles = SCALES["hazard"] | {"propensity": 0.5, "subgroups": ["g"]}
    with learning_once(without=NO_POSTERIOR):
        result = model("t", task["seed"]).fit(table, **YZ, **roles)
    rows = result.subgroup_table()
    holds = rows["lower"].le(truth) & rows["upper"].ge(truth)
    error = np.log(rows["estimate"].iloc[0] / truth)
    return {
        "covers": bool(holds.iloc[0]),
        "levels cover": holds.loc["g"].astype(float).tolist(),
        "error": float(error),
        "squared error": float(error**2),
        "standard error": float(result.summary()["std_error"].iloc[0]),
        "false rule": bool(result.rules),
    }


def published(folder, task):
    rng, modified = generator(task), task["modified"]
    if task["design"] == "survival":
        table, roles = survival_trial(rng, modified), SCALES["hazard"]
        truths, odd, shown, sign = survival_truths(modified), ("x4", "a"), np.log, 1
    else:
        levels, arms, truths = continuous_population(folder, modified)
        rows, z = rng.choice(len(levels), 500, replace=False), rng.permutation(500) % 2
        table, roles = levels.iloc[rows].assign(z=z, y=rng.normal(arms[z, rows])), {}
        odd, shown, sign = ("X11", "a"), np.positive, -1
    names = list(truths.index.unique(0))
    with learning_once():
        result = model(seed=task["seed"]).fit(table, **YZ, **roles, propensity=0.5, subgroups=names)
    rows = shown(result.subgroup_table().loc[truths.index, "estimate":"shrunk_upper"])
    found = {}
    for kind, name, prefix in (("direct", "estimate", ""), ("shrunk", "shrunk", "shrunk_")):
        errors = rows[name] - truths
        holds = rows[f"{prefix}lower"][odd] <= truths[odd] <= rows[f"{prefix}upper"][odd]
        found |= {
            f"{kind}: squared error": float((errors**2).mean()),
            f"{kind}: squared error, odd level": float(errors[odd] ** 2),
            f"{kind}: covers it": bool(holds),
            f"{kind}: names it": (sign * rows[name]).idxmax() == odd,
        }
    return found


def real(folder, rscript):
    colon = pd.read_csv(folder / "colon.csv.gz").query("rx != 'Lev'")
    colon = colon.assign(z=1 * (colon.pop("rx") != "Obs"))
    roles = {"outcome": "time", "treatment": "z", "event": "status", "scale": "hazard"}
    roles |= {"propensity": 0.5, "subgroups": COLON}
    plain, adjusted = (
        np.log(model(learner).fit(colon, **roles).subgroup_table().loc[:, "estimate":"upper"])
        for learner in (NoCovariates(), "bcf")
    )
    rows = []
    for (name, level), own in plain.dropna().iterrows():
        subset = colon[colon[name] == float(level)] if name in colon else colon
        estimate, error = in_r(rscript, COX, subset)
        width = np.ptp(adjusted.loc[(name, level), ["lower", "upper"]]) / (3.92 * error)
        rows.append([name, level, own["estimate"] - estimate, width])
    columns = ["variable", "level", "unadjusted, less coxph's", "adjusted width over coxph's"]
    show("The colon trial", pd.DataFrame(rows, columns=columns).round(4))

    gusto = model("bcf").fit(pd.read_csv(folder / "gusto.csv.gz"), **YZ).by_risk()
    gusto["share of the benefit"] = gusto["estimate"] / gusto["estimate"].sum()
    show("GUSTO", gusto.round(4).reset_index())


def cost():
    """Processor seconds of a default fit of 4,000 rows, beside one of differences."""
    rows = []
    for scale in ["odds", *SCALES]:  # the first loads the compiled code
        table, roles = on_scale(np.random.default_rng(0), scale, True, 4_000)
        plain = roles | {"scale": "difference"} | ({"horizon": 1} if "event" in roles else {})
        seconds = []
        for own in (roles, plain):
            start = time.process_time()
            str(model("bcf").fit(table, **YZ, **own))
            seconds.append(time.process_time() - start)
        rows.append([scale, *seconds, seconds[0] / seconds[1]])
    show("Cost", pd.DataFrame(rows[1:], columns=["scale", "seconds", "plain", "ratio"]).round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "trials")
    parser.add_argument("--parts", nargs="+", default=[*RUNS, "real", "cost"])
    parser.add_argument("--replications", type=int)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    def study(part, work, **factors):
        cells = [dict(zip(factors, each, strict=True)) for each in product(*factors.values())]
        seeds = options.first_seed + np.arange(options.replications or RUNS[part])
        tasks = [cell | {"seed": int(seed)} for seed in seeds for cell in cells]
        rows = run_all(work, tasks, options)
        return rows, rows.columns.drop([*tasks[0], "seconds"])

    if "scales" in options.parts:
        rows, names = study("scales", scales, scale=list(SCALES), confounded=[False, True])
        for by in (["scale", "confounded"], ["scale"]):
            show("Scales", summarise(rows, by, names))
    if "dropout" in options.parts:
        rows, names = study("dropout", dropout, design=list(DROPOUT))
        table = summarise(rows, ["design"], names.drop("squared error"))
        table["root mean squared error"] = rows.groupby("design")["squared error"].mean() ** 0.5
        show("Dropout", table.assign(truth=table.index.map(dropout_truth)))
    if "published" in options.parts:
        work = partial(published, options.data)
        rows, names = study(
            "published", work, design=["survival", "continuous"], modified=[False, True]
        )
        means = rows.groupby(["design", "modified"])[names].mean().astype(float)
        errors = [name for name in names if "squared" in name]
        means[errors] **= 0.5
        show("Published designs, with roots of the errors", means.round(3).T.reset_index())
    if "real" in options.parts:
        real(options.data, options.rscript)
    if "cost" in options.parts:
        cost()


if __name__ == "__main__":
    main()
