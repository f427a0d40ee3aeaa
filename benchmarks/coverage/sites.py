"""The sites' effects and their spread: error, coverage, modifiers, peers and cost.

micromamba create -p R -c conda-forge r-metafor
python benchmarks/sites.py --rscript R/bin/Rscript

Run nothing else during the part `cost`.
"""

import argparse
import time
import warnings
import zlib
from contextlib import nullcontext
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
import pandas as pd
from common import NO_RULES, QUIET, SHORT_CHAIN, add_run_options, in_r, learning_once, run_all
from tables import show, summarise

import cre_bayes as cb
from benchmarks.designs.sites import ROLES, by_pymc, in_sites
from cre_bayes.data import prepare

METAFOR = """cat(unlist(lapply(split(d, d$run), function(one) metafor::blup(metafor::rma(
  one$estimate, sei = one$error, control = list(stepadj = 0.5, maxiter = 1000)))$pred)))"""
WITH_PYMC = 3  # data sets of each cell


def model(learner=None, seed=0):
    learner = cb.BCF(**SHORT_CHAIN) if learner is None else learner
    return cb.CausalRuleEnsemble(learner, search="all", max_depth=2, random_state=seed, **QUIET)


def draw(task):
    design = {name: value for name, value in task.items() if name not in ("seed", "pooled")}
    seed = zlib.crc32(repr([sorted(design.items()), task["seed"]]).encode())
    return in_sites(np.random.default_rng(seed), **design)


def pooled(wanted=True):
    """Compare people across the sites, as in a study whose clusters are assigned whole."""
    own = prepare.with_sites
    unmarked = patch.object(prepare, "with_sites", lambda study: replace(own(study), site=None))
    return unmarked if wanted else nullcontext()


def coverage(task):
    table, effects, new = draw(task)
    with learning_once(without=NO_RULES):
        result = model(seed=task["seed"]).fit(table, **ROLES)
    sites, spread = result.sites(), result.site_spread
    known = sites["estimate"].notna().to_numpy()
    return {
        "sites covered": float(
            np.mean(sites.shrunk_lower.le(effects) & sites.shrunk_upper.ge(effects))
        ),
        "spread covered": bool(spread["lower"] <= task["spread"] <= spread["upper"]),
        "new site covered": bool(spread["new_lower"] <= new <= spread["new_upper"]),
        "prior": 2 * result.rule_posterior().size,
        "truth": effects[known].tolist(),
        "estimate": sites["estimate"][known].tolist(),
        "error": ((sites["upper"] - sites["lower"]) / 3.92)[known].tolist(),
        "shrunk": sites["shrunk"][known].tolist(),
    }


def errors(rows, rscript):
    """Compare root mean squared errors, over the sites that have a direct estimate."""
    found = {}
    for cell, own in rows.groupby(["sites", "spread"]):
        long = own.reset_index(names="run").explode(["truth", "estimate", "error", "shrunk"])
        long = long[["run", "truth", "estimate", "error", "shrunk"]].astype(float)
        long["metafor"] = in_r(rscript, METAFOR, long)
        rmse = (
            long[["estimate", "shrunk", "metafor"]].sub(long["truth"], axis=0) ** 2
        ).mean() ** 0.5
        found[cell] = rmse.to_dict()
    show("RMSE", pd.DataFrame(found).T.rename_axis(["sites", "spread"]).round(3))


def beside_pymc(rows):
    squares = []
    for _, row in rows.groupby(["sites", "spread"]).head(WITH_PYMC).iterrows():
        theirs = by_pymc(row["estimate"], row["error"], row["prior"])[1].mean(axis=0)
        gaps = np.array([row["shrunk"], theirs]) - row["truth"]
        squares.append([row["sites"], *(gaps**2).mean(axis=1)])
    table = pd.DataFrame(squares, columns=["sites", "ours", "PyMC"]).groupby("sites").mean() ** 0.5
    show("RMSE beside PyMC", table.round(4))


def modifiers(task):
    with learning_once(), pooled(task["pooled"]):
        result = model(seed=task["seed"]).fit(draw(task)[0], **ROLES)
    named = {name for rule in result.rules for name in rule.variables}
    said = " ".join(str(result).split())
    found = {"age": "age" in named, "b": "b" in named, "between": "higher mean of age" in said}
    if "difference of about" in said:
        found["detectable"] = float(said.split("difference of about ")[1].split()[0])
    return found


def seconds_of_fit(table, is_pooled):
    start = time.process_time()
    with pooled(is_pooled):
        str(model("bcf").fit(table, **ROLES))
    return time.process_time() - start


def cost():
    """Mean processor seconds over several data sets, since single times vary by a tenth."""
    rows = []
    cells = [(20, 500, 1), (40, 4_000, 20), (30_000, 300_000, 3)]  # the first loads the code
    for sites, size, runs in cells:
        pairs = []
        for seed in range(runs):
            table = in_sites(np.random.default_rng(seed), sites, 0.3, size)[0]
            pairs.append([seconds_of_fit(table, False), seconds_of_fit(table, True)])
        seconds, without = np.mean(pairs, axis=0)
        rows.append([sites, size, seconds, without, seconds / without])
    columns = ["sites", "rows", "seconds", "without", "ratio"]
    show("Cost", pd.DataFrame(rows[1:], columns=columns).round(2))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "sites")
    parser.add_argument("--parts", nargs="+", default=["coverage", "pymc", "modifiers", "cost"])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

    def study(work, cells, runs):
        tasks = [cell | {"seed": options.first_seed + i} for i in range(runs) for cell in cells]
        return run_all(work, tasks, options)

    if "coverage" in options.parts:
        cells = [{"sites": k, "spread": s} for k, s in product((6, 20, 80), (0, 0.3, 0.8))]
        rows = study(coverage, cells, options.replications)
        names = ["sites covered", "spread covered", "new site covered"]
        show("Coverage", summarise(rows, ["sites", "spread"], names))
        errors(rows, options.rscript)
        if "pymc" in options.parts:
            beside_pymc(rows)
    if "modifiers" in options.parts:
        cells = [
            {"sites": k, "spread": 0.3, "adds": 0.35, "by_mean_age": 1.5, "pooled": is_pooled}
            for k, is_pooled in product((6, 20, 80), (False, True))
        ]
        rows = study(modifiers, cells, options.replications // 2)
        show(
            "Modifiers", summarise(rows, ["sites", "pooled"], ["age", "b", "between", "detectable"])
        )
    if "cost" in options.parts:
        cost()


if __name__ == "__main__":
    main()
