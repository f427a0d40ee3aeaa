"""Hard but ordinary studies with a known truth.

Each design takes a generator, a number of rows and `k`. The effect is constant at k = 0; otherwise
it is larger where the covariate `m` is 1.
"""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy import special


@dataclass
class Drawn:
    table: pd.DataFrame
    effect: np.ndarray
    roles: dict = field(default_factory=dict)
    weights: np.ndarray | None = None  # of each row in the average effect
    oracle: np.ndarray | None = None  # the doubly robust scores of the true models


def _normals(rng, rows, columns, correlation=0.0):
    shared, own = rng.standard_normal((rows, 1)), rng.standard_normal((rows, columns))
    x = pd.DataFrame(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    return x.add_prefix("x").assign(m=rng.integers(0, 2, rows))


def _index(x, count):
    """The first `count` covariates in equal parts, with a variance of 1 if they are independent."""
    return x.iloc[:, :count].to_numpy(float).sum(axis=1) / np.sqrt(count)


def _continuous(rng, x, chance, base, k, noise=None, **roles):
    z, effect = rng.binomial(1, chance, len(x)), 1 + k * x["m"].to_numpy()
    noise = rng.standard_normal(len(x)) if noise is None else noise(z)
    oracle = effect + (z - chance) / (chance * (1 - chance)) * noise
    return Drawn(x.assign(z=z, y=base + z * effect + noise), effect, roles, oracle=oracle)


def _binary(rng, x, z, risk, effect, **roles):
    y = rng.binomial(1, risk + z * effect)
    return Drawn(x.assign(z=z, y=y), np.broadcast_to(effect, len(x)), roles)


def many_confounders(rng, rows, k):
    x = _normals(rng, rows, 40)
    return _continuous(rng, x, special.expit(_index(x, 20)), 2 * _index(x, 20), k)


def many_sites(rng, rows, k):
    site, chance = rng.integers(0, rows // 25, rows), rng.uniform(0.15, 0.85, rows // 25)
    x = _normals(rng, rows, 1).assign(site=np.char.add("s", (site % 60).astype(str)))
    return _continuous(rng, x, chance[site], 6 * chance[site], k)


def site_as_cluster(rng, rows, k):
    drawn = many_sites(rng, rows, k)
    drawn.roles = {"covariates": ["x0", "m", "site"], "cluster": "site"}
    return drawn


def rare_outcome(rng, rows, k):
    """A trial with one row in twenty treated, and about one event among them."""
    x, z = _normals(rng, rows, 1), (rng.permutation(rows) < rows // 20) * 1
    return _binary(rng, x, z, 0.01, 0.08 * k * x["m"].to_numpy(), propensity=0.05)


def kang_schafer(rng, rows, k):
    """Kang and Schafer (2007): both models are linear in variables that are seen transformed."""
    u = rng.standard_normal((4, rows))
    seen = [
        np.exp(u[0] / 2),
        u[1] / (1 + np.exp(u[0])) + 10,
        (u[0] * u[2] / 25 + 0.6) ** 3,
        (u[1] + u[3] + 20) ** 2,
    ]
    x = pd.DataFrame(np.transpose(seen)).add_prefix("x").assign(m=rng.integers(0, 2, rows))
    chance = special.expit(np.array([-1, 0.5, -0.25, -0.1]) @ u)
    return _continuous(rng, x, chance, 210 + np.array([27.4, 13.7, 13.7, 13.7]) @ u, k)


def weak_overlap(rng, rows, k):
    x = _normals(rng, rows, 6)
    base = 1.5 * _index(x, 3) + 0.5 * np.abs(x["x0"])
    return _continuous(rng, x, special.expit(2.2 * _index(x, 3)), base, k)


def skewed_outcome(rng, rows, k):
    x = _normals(rng, rows, 6, 0.2)
    costs = np.exp(0.5 * _index(x, 3) + rng.standard_normal(rows))
    return _continuous(rng, x, special.expit(0.6 * _index(x, 3)), costs, k, lambda z: 0)


def unequal_arms(rng, rows, k):
    x = _normals(rng, rows, 10, 0.2)
    return _continuous(rng, x, special.expit(0.5 * _index(x, 5) - 2.8), _index(x, 5), k)


def noisier_treated(rng, rows, k):
    x = _normals(rng, rows, 6)

    def noise(z):
        return (1 + 3 * z) * rng.standard_normal(rows)

    base = np.sin(2 * x["x0"]) + x["x1"]
    return _continuous(rng, x, special.expit(0.5 * _index(x, 2) - 1.7), base, k, noise)


def many_dummies(rng, rows, k):
    """Eighty diagnoses, some rare, of which half confound."""
    shares = np.resize([0.03, 0.06, 0.1, 0.2], 80)
    x = pd.DataFrame(rng.binomial(1, shares, (rows, 80))).add_prefix("d")
    burden = _index(x - shares, 40) / np.sqrt(np.mean(shares * (1 - shares)))
    x = x.assign(m=rng.integers(0, 2, rows))
    return _continuous(rng, x, special.expit(0.8 * burden), 1.5 * burden, k)


def binary_confounded(rng, rows, k):
    x = _normals(rng, rows, 30)
    z, risk = rng.binomial(1, special.expit(_index(x, 15))), special.expit(1.5 * _index(x, 15) - 1)
    return _binary(rng, x, z, 0.7 * risk, 0.05 + 0.2 * k * x["m"].to_numpy())


def panel(rng, rows, k):
    """Units seen four times, whose own level drives the treatment, the outcome and a covariate."""
    unit = np.arange(rows) // 4
    level, x = rng.standard_normal(unit.max() + 1)[unit], _normals(rng, rows, 2)
    x = x.assign(x0=x["x0"] + 0.5 * level, unit=unit)
    chance = special.expit(0.8 * level + 0.5 * x["x0"])
    roles = {"covariates": ["x0", "x1", "m", "unit"], "cluster": "unit"}
    return _continuous(rng, x, chance, 2 * level + x["x0"], k, **roles)


def shortened_follow_up(rng, rows, k):
    """A trial in which the frail, if treated, are followed for half as long."""
    x, (frail, z) = _normals(rng, rows, 2), rng.integers(0, 2, (2, rows))
    years = np.where(frail & z, 0.5, 1.0) * rng.uniform(0.8, 1.2, rows)
    effect = 0.6 * k * x["m"].to_numpy()
    y = rng.poisson((np.where(frail, 2.0, 0.2) + z * effect) * years)
    table = x.assign(frail=frail, years=years, z=z, y=y)
    return Drawn(table, effect, {"exposure": "years", "propensity": 0.5}, years)


def nonlinear(rng, rows, k):
    """Confounding that no linear term sees."""
    x = _normals(rng, rows, 6)
    bend = np.abs(x["x0"]) - 0.8 + 0.8 * ((x["x1"] > 0) & (x["x2"] > 0)) - 0.2
    return _continuous(rng, x, special.expit(1.2 * bend), 2 * bend + x["x3"], k)


def small_study(rng, rows, k):
    x = _normals(rng, rows, 8, 0.3)
    return _continuous(rng, x, special.expit(0.5 * _index(x, 4) - 1), _index(x, 4), k)


ROWS = {
    many_confounders: 1_000,
    many_sites: 1_500,
    site_as_cluster: 1_500,
    rare_outcome: 2_000,
    kang_schafer: 1_000,
    weak_overlap: 1_000,
    skewed_outcome: 1_500,
    nonlinear: 1_000,
    unequal_arms: 1_500,
    noisier_treated: 1_500,
    many_dummies: 1_000,
    binary_confounded: 1_000,
    panel: 1_200,
    shortened_follow_up: 2_000,
    small_study: 200,
}
DESIGNS = {design.__name__: design for design in ROWS}


@lru_cache(len(DESIGNS))
def population(design, k):
    """The rows from which the true values are computed."""
    return DESIGNS[design](np.random.default_rng(0), 60_000, k)
