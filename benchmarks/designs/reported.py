"""Scores with a planted effect on the 401(k) study's covariates."""

from functools import cache

import numpy as np
import pandas as pd

import cre_bayes as cb
from benchmarks.common.fitting import model
from benchmarks.common.running import seed_of


@cache
def real_study():
    """The covariates, each row's twentieth of income, and its score's residual within that."""
    data = cb.datasets.load_401k()
    pseudo = model("t").pseudo_outcomes(data, outcome="nettfa", treatment="e401k")
    scores = pseudo.scores()["weighted_score"]
    band = pd.qcut(data["inc"], 20, labels=False).to_numpy()
    residual = scores - scores.groupby(band).transform("mean")
    return data.drop(columns=["nettfa", "e401k"]), band, residual.to_numpy()


def draw(task):
    """A table of scores, and each row's true effect."""
    (x, band, residual), rng = real_study(), np.random.default_rng(seed_of(task))
    local = pd.Series(residual).groupby(band).transform("std").to_numpy()
    if task["noise"] == "equal":
        deviation = np.full(len(x), residual.std())
        noise = rng.normal(0, deviation)
    else:
        deviation, noise = local, np.empty(len(x))
        for rows in (band == each for each in range(20)):
            noise[rows] = rng.choice(residual[rows], rows.sum())
    shapes = {"step": x["inc"] > 30, "trend": x["inc"].rank(), "with the noise": local}
    shape = np.asarray(shapes[task["design"]], float)
    shape = shape - shape.mean()
    error = np.sqrt(shape**2 @ deviation**2) / (shape @ shape)
    effect = 7 + task["effect"] * error * shape
    return x.assign(y=effect + noise, z=np.arange(len(x)) % 2), effect
