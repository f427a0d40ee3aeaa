"""Confounded designs for ratios, survival times, several arms and doses, with their true effects.

Each has four binary and four uniform covariates. `shape` is "rules" (two strong ones), "smooth" or
"constant". A design returns the table, the roles, and for each contrast the two arms' true means.
"""

import numpy as np
import pandas as pd
from scipy.special import expit, gamma, gammainc, softmax

RULES = ["x1 = 1 & x2 = 0", "x3 = 1 & x4 = 1"]
HORIZON, WEIBULL = 10.0, 1.5


def _covariates(rng, rows):
    binary = {f"x{j}": rng.integers(0, 2, rows) for j in range(1, 5)}
    return pd.DataFrame(binary | {f"x{j}": rng.uniform(-1, 1, rows) for j in range(5, 9)})


def _variation(x, shape):
    if shape == "smooth":
        return (0.8 * np.sin(2 * x.x5) + 0.6 * x.x6**2 * x.x1).to_numpy()
    rules = x.x1 * (1 - x.x2) - x.x3 * x.x4
    return rules.to_numpy() * float(shape == "rules")


def _prognosis(x):
    return (0.6 * x.x5 + 0.5 * np.abs(x.x6) + 0.4 * x.x1 - 0.3 * x.x7 * x.x3).to_numpy()


def _assigned(rng, x):
    return rng.binomial(1, expit(0.9 * x.x5 + 0.6 * x.x1 - 0.5 * x.x7 - 0.4))


def ratio(rng, rows, shape):
    x = _covariates(rng, rows)
    control = 0.10 * np.exp(_prognosis(x))
    treated = (0.9 * control * np.exp(0.9 * _variation(x, shape))).clip(max=0.95)
    z = _assigned(rng, x)
    data = x.assign(z=z, y=rng.binomial(1, np.where(z, treated, control)))
    return data, {"scale": "ratio"}, [(control, treated)]


def survival(rng, rows, shape):
    """Weibull times. Censoring depends on the arm and the prognosis, and takes 42% of the rows."""
    x = _covariates(rng, rows)
    z, control = _assigned(rng, x), 5 + 1.2 * _prognosis(x)
    treated = control + 0.5 + 2.2 * _variation(x, shape)
    scales = np.geomspace(0.2, 500, 2_000)
    means = scales * gamma(1 + 1 / WEIBULL) * gammainc(1 / WEIBULL, (HORIZON / scales) ** WEIBULL)
    time = np.interp(np.where(z, treated, control), means, scales) * rng.weibull(WEIBULL, rows)
    lost = rng.exponential(1 / (0.068 * np.exp(0.7 * x.x5 + 0.4 * x.x1 + 0.3 * z)))
    data = x.assign(z=z, y=np.minimum(time, lost), died=(time <= lost) * 1)
    return data, {"event": "died", "horizon": HORIZON}, [(control, treated)]


def arms(rng, rows, shape):
    """The second treatment has the first one's variation, reversed."""
    x = _covariates(rng, rows)
    variation = _variation(x, shape)
    chances = softmax(
        np.column_stack([0 * x.x5, 0.9 * x.x5 - 0.5 * x.x7, x.x1 - 0.6 * x.x5 - 0.5]), axis=1
    )
    z = (rng.random((rows, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    control = 2 * _prognosis(x)
    means = [control, control + 1 + 1.2 * variation, control + 0.3 - 1.2 * variation]
    data = x.assign(z=z, y=rng.normal(np.choose(z, means)))
    return data, {"control": 0}, [(control, each) for each in means[1:]]


def doses(rng, rows, shape):
    """A skewed dose, whose mean depends on the covariates."""
    x = _covariates(rng, rows)
    z = 3 + x.x5 + 0.8 * x.x1 - 0.7 * np.abs(x.x7) + rng.gamma(4, 0.5, rows)
    control, slope = 2 * _prognosis(x), 0.5 + 0.5 * _variation(x, shape)
    data = x.assign(z=z, y=rng.normal(control + slope * (z - 5)))
    return data, {"continuous": True}, [(control, control + slope)]


KINDS = {design.__name__: design for design in (ratio, survival, arms, doses)}
