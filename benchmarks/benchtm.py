"""The benchtm trials (Sun, Sechidis, Chen and others 2024): a benchmark that others wrote.

python benchmarks/benchtm.py --data FOLDER
"""

import argparse
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import QUIET, SHORT_CHAIN, add_run_options, run_all, seed_of
from hard_designs import Drawn
from scipy import special
from stress import least_squares
from tables import show, summarise

import cre_bayes as cb

PATIENTS = 500


@cache
def scenario(folder, shape, strength, kind="continuous"):
    """The patients, each one's prognosis and effect, and the true modifiers."""
    x, table = (
        pd.read_csv(folder / f"benchtm_{n}") for n in ("covariates.csv.gz", "scenarios.csv")
    )
    row = table.query("shape == @shape and b1_rel == @strength and type == @kind").iloc[0]

    def formula(text):  # R's notation is also Python's, for these
        return np.asarray(eval(text, {"pnorm": special.ndtr}, dict(x.items())), float)

    effect = row["b0"] + row["b1"] * formula(row["pred"])
    return x, formula(row["prog"]), effect, set(re.findall(r"X\d+", row["pred"]) * (strength > 0))


def trial(folder, task):
    x, prognosis, effect, _ = scenario(folder, task["design"], task["effect"])
    rng = np.random.default_rng(seed_of(task))
    rows, z = rng.choice(len(x), PATIENTS, replace=False), rng.permutation(PATIENTS) % 2
    y = rng.normal(prognosis[rows] + z * effect[rows])
    return Drawn(x.iloc[rows].assign(z=z, y=y), effect[rows])


def replicate(folder, task):
    drawn, (*_, effect, modifiers) = (
        trial(folder, task),
        scenario(folder, task["design"], task["effect"]),
    )
    learner = cb.BCF(**SHORT_CHAIN)
    model = cb.CausalRuleEnsemble(learner, search="all", random_state=seed_of(task), **QUIET)
    result = model.fit(drawn.table, outcome="y", treatment="z", propensity=0.5)
    ate, leaders, (_, lower, upper) = (
        result.summary().loc["ATE"],
        result.modifiers(),
        least_squares(drawn, 0),
    )
    return {
        "covers": bool(ate["lower"] < effect.mean() < ate["upper"]),
        "error / ancova": ate["std_error"] / (upper - lower) * 3.92,
        "rejects": result.heterogeneity.p_value < 0.05,
        "any rule": bool(result.rules),
        "leader is true": leaders.index[0] in modifiers,
        "p prints as 1": np.mean(leaders["p_value"] >= 0.9995),
        "rmse": np.sqrt(np.mean((result.predict(drawn.table) - drawn.effect) ** 2)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_run_options(parser, "benchtm")
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--replications", type=int, default=50, help="for each of four shapes")
    options = parser.parse_args()
    tasks = [
        {"design": shape, "effect": strength, "seed": options.first_seed + i}
        for strength in (0, 2)
        for shape in (1, 2, 3, 4)
        for i in range(options.replications)
    ]
    rows = run_all(partial(replicate, options.data), tasks, options)
    names = rows.columns.drop(["design", "effect", "seed", "seconds"])
    show("By strength", summarise(rows, "effect", names))
    show("By shape", summarise(rows.query("effect > 0"), "design", names))


if __name__ == "__main__":
    main()
