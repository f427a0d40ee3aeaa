"""Questions of a fitted result: averages elsewhere, who benefits, the linear projection, and cost.

micromamba create -p R -c conda-forge r-grf
python benchmarks/questions.py --rscript R/bin/Rscript

Run nothing else during the part `cost`.
"""

import argparse
import time
import tracemalloc
import warnings
import zlib

import numpy as np
import pandas as pd
from common import QUIET, SHORT_CHAIN, add_run_options, in_r, learning_once, run_all
from scipy import special
from tables import show, summarise

import cre_bayes as cb

YZ = {"outcome": "y", "treatment": "z"}
EFFECTS = {
    "steps": lambda x: 0.3 + 0.5 * (x.x0 > 0.3) - 0.25 * (x.x1 > 0),
    "trends": lambda x: 0.3 + 0.25 * x.x0 + 0.1 * x.x1 + 0.08 * x.x2,
    "strong": lambda x: -0.4 + 1.2 * (x.x0 > 0) + 0.2 * x.x1,
}
SHIFT = np.array([0.6, -0.5, 0.5, 0.3, 0, 0])  # in standard deviations
CLEARLY = 0.5  # the effect from which a row benefits clearly
GRF = """x <- as.matrix(d[paste0("x", 0:5)]); fit <- grf::causal_forest(x, d$y, d$z)
blp <- grf::best_linear_projection(fit, x[, 1:2])
cat(format(c(blp[, 1], blp[, 2], grf::get_scores(fit)), digits = 15))"""


def people(rng, rows, shift=0.0):
    return pd.DataFrame(rng.normal(shift, size=(rows, 6))).add_prefix("x")


def study(rng, design, rows=2_000):
    x = people(rng, rows)
    z = rng.binomial(1, special.expit(0.4 * x.x3))
    return x.assign(z=z, y=rng.normal(x.x0 / 2 + x.x3 + z * EFFECTS[design](x)))


def model(seed=0):
    return cb.CausalRuleEnsemble(cb.BCF(**SHORT_CHAIN), search="all", random_state=seed, **QUIET)


def replicate(task):
    rng = np.random.default_rng(zlib.crc32(repr(sorted(task.items())).encode()))
    table, effect = study(rng, task["design"]), EFFECTS[task["design"]]
    with learning_once():
        posterior = model(task["seed"]).fit(table, **YZ).rule_posterior()
    elsewhere = people(rng, 5_000, SHIFT)
    average = posterior.average(elsewhere).iloc[0]
    answers, truth = posterior.benefits(table), effect(table)
    is_wrong = ((answers == "benefits") & (truth <= 0)) | ((answers == "does not") & (truth > 0))
    return {
        "average covers": bool(average["lower"] <= effect(elsewhere).mean() <= average["upper"]),
        "all named are right": not is_wrong.any(),
        "clear ones named": float((answers == "benefits")[truth > CLEARLY].mean()),
    }


def beside_grf(rscript):
    table = study(np.random.default_rng(0), "trends")
    coefficients, errors, scores = np.split(in_r(rscript, GRF, table), [3, 6])
    table = table.assign(y=scores)
    result = model().fit(table, **YZ, pseudo_outcome="y")
    ours = result.linear_projection(table, ["x0", "x1"], "sandwich")[["estimate", "std_error"]]
    print(ours.assign(grf=coefficients, grf_error=errors).to_string(float_format="%.8f"))


def cost():
    rng = np.random.default_rng(0)
    posterior = model().fit(study(rng, "trends"), **YZ).rule_posterior()
    million = people(rng, 1_000_000).assign(group=lambda x: x.x4 > 0)
    start = time.perf_counter()
    posterior.average(million, by="group")
    seconds = time.perf_counter() - start
    tracemalloc.start()
    posterior.average(million, by="group")
    peak = tracemalloc.get_traced_memory()[1] / 1e9
    print(f"`average` over a million rows: {seconds:.1f} seconds, {peak:.2f} GB more")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "questions")
    parser.add_argument("--parts", nargs="+", default=["coverage", "grf", "cost"])
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--rscript", default="Rscript")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if "coverage" in options.parts:
        seeds = range(options.first_seed, options.first_seed + options.replications)
        tasks = [{"design": design, "seed": seed} for seed in seeds for design in EFFECTS]
        rows = run_all(replicate, tasks, options)
        show("Questions", summarise(rows, ["design"], rows.columns.drop([*tasks[0], "seconds"])))
    if "grf" in options.parts:
        beside_grf(options.rscript)
    if "cost" in options.parts:
        cost()


if __name__ == "__main__":
    main()
