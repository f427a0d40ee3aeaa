"""Posteriors that users might bring, some of them overfitted. Each gives draws of both arms."""

import numpy as np
import pandas as pd
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.preprocessing import PolynomialFeatures
from xgboost import XGBRegressor

from benchmarks.designs.hard import Drawn

DRAWS = 50


def study(rng, rows=600):
    """Confounded, with a third of the rows treated. The average effect is 1.5."""
    x = pd.DataFrame(rng.standard_normal((rows, 5))).add_prefix("x")
    x["m"] = rng.integers(0, 2, rows)
    z = rng.binomial(1, 1 / (1 + np.exp(0.8 - 0.7 * x["x0"])))
    effect = 1 + x["m"].to_numpy()
    control = x["x0"] + np.sin(2 * x["x1"]) + x["x2"] * x["m"]
    return Drawn(x.assign(z=z, y=control + z * effect + rng.standard_normal(rows)), effect)


def _parts(table):
    return (
        table.drop(columns=["y", "z"]).to_numpy(float),
        table["z"].to_numpy(),
        table["y"].to_numpy(),
    )


def _jittered(arms, rng):
    """Draws that claim almost no uncertainty, so that their spread says nothing of overfitting."""
    return [arm + 0.02 * rng.standard_normal((DRAWS, 1)) for arm in arms]


def stochtree(table, rng):
    from stochtree import BCFModel

    x, z, y = _parts(table)
    model = BCFModel()
    settings = {"random_seed": int(rng.integers(2**31)), "num_threads": 1}
    model.sample(x, z, y, num_gfr=5, num_burnin=20, num_mcmc=100, general_params=settings)
    fitted, effect = model.y_hat_train.T, model.tau_hat_train.T
    return fitted - z * effect, fitted + (1 - z) * effect


def interpolating(table, rng):
    """Each draw is a tree that reproduces every outcome."""
    x, z, y = _parts(table)
    forests = (ExtraTreesRegressor(DRAWS, random_state=0).fit(x[z == a], y[z == a]) for a in (0, 1))
    return [np.array([tree.predict(x) for tree in forest]) for forest in forests]


def boosted(table, rng):
    x, z, y = _parts(table)
    model = XGBRegressor(n_estimators=100, max_depth=3, n_jobs=1)
    return _jittered([model.fit(x[z == a], y[z == a]).predict(x) for a in (0, 1)], rng)


def polynomial(table, rng):
    """Least squares on every product of up to three covariates, in each arm."""
    x, z, y = _parts(table)
    design = PolynomialFeatures(3).fit_transform(x)
    arms = [design @ np.linalg.lstsq(design[z == a], y[z == a])[0] for a in (0, 1)]
    return _jittered(arms, rng)


POSTERIORS = {each.__name__: each for each in (stochtree, interpolating, boosted, polynomial)}
