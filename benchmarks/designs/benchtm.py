"""The benchtm trials (Sun, Sechidis, Chen and others 2024), from their published tables."""

import re

import numpy as np
import pandas as pd
from scipy import special

from benchmarks.common.running import (
    seed_of,
)
from benchmarks.designs.hard import Drawn

PATIENTS, HORIZON = 500, 1_500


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
