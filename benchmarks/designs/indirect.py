"""Instruments, panels and missing outcomes: confounded designs with a nonlinear part, and truths.

`shape` is "constant", "rules" (one strong rule, on x3), or "linear", which has no nonlinear part
and one effect, so that the classical estimator is right.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np
import pandas as pd
from scipy import special

PLANTED = "x3 = 1"


@dataclass
class Drawn:
    table: pd.DataFrame
    roles: dict
    # For each row: its effect, what it counts for in the average, and any stratum.
    effect: np.ndarray
    weight: np.ndarray
    stratum: np.ndarray | int = 0

    def fit(self, model, **more):
        call = model.fit_panel if "unit" in self.roles else model.fit
        return call(self.table, outcome="y", treatment="z", **self.roles | more)

    def truth(self, rules):
        """The overall effect, then the rules' alphas."""
        columns = pd.DataFrame([self.effect, *(rule.mask(self.table) for rule in rules)]).T * 1.0
        sums = columns.mul(self.weight, axis=0).assign(weight=self.weight).astype(float)
        sums = sums.groupby(self.stratum + 0 * sums.index).transform("sum")
        means = sums.div(sums.pop("weight").clip(1e-9), axis=0)
        centred = (columns - means).to_numpy(float) * np.sqrt(self.weight)[:, None]
        alphas = np.linalg.lstsq(centred[:, 1:], centred[:, 0])[0]
        return np.r_[np.average(self.effect, weights=self.weight), alphas]


def _covariates(rng, rows):
    binary = {f"x{j}": rng.integers(0, 2, rows) for j in range(1, 4)}
    return pd.DataFrame(binary | {f"x{j}": rng.uniform(-1, 1, rows) for j in range(4, 7)})


def _prognosis(x, shape):
    bend = (shape != "linear") * (np.abs(x.x5) + 0.6 * x.x4 * x.x1)
    return (x.x4 + 0.5 * x.x1 + bend).to_numpy()


def _chance(x, shape):
    return special.expit(0.6 * x.x4 + 0.4 * x.x1 - 0.4 + (shape != "linear") * 0.6 * x.x5.abs())


def instrument(rng, rows, shape, strength=1.0):
    """Compliance varies with x2, unless the design is linear. Always-takers are healthier."""
    x = _covariates(rng, rows)
    offered, kind = rng.binomial(1, _chance(x, shape)), rng.random(rows)
    comply = strength * (0.55 + (shape != "linear") * 0.4 * (x.x2.to_numpy() - 0.5))
    z = np.where(kind < 0.1, 1, offered * (kind < 0.1 + comply))
    effect = 1 + 2.0 * (shape == "rules") * x.x3.to_numpy()
    y = _prognosis(x, shape) + z * effect - 2 * kind + rng.normal(size=rows)
    return Drawn(x.assign(offered=offered, z=z, y=y), {"instrument": "offered"}, effect, comply)


def panel(rng, rows, shape, periods=5):
    """Effects grow with time, x2 predicts an early start, and trends differ by the covariates."""
    x = _covariates(rng, units := rows // periods)
    early = rng.random(units) < 0.2 + 0.6 * x.x2
    start = np.where(rng.random(units) < _chance(x, shape), np.where(early, 1, periods - 2), 99)
    level = rng.normal(size=units) + (start < 99)
    table = x.assign(id=range(units), start=start, level=level).merge(
        pd.DataFrame({"t": range(periods)}), how="cross"
    )
    since, level = (table.t - table.pop("start")).to_numpy(), table.pop("level")
    effect = 1 + 0.5 * since + 1.5 * (shape == "rules") * table.x3.to_numpy()
    trend = 0.3 * table.t * (1 + _prognosis(table, shape))
    y = level + trend + (since >= 0) * effect + rng.normal(size=len(table))
    table, roles = table.assign(z=1 * (since >= 0), y=y), {"unit": "id", "time": "t"}
    return Drawn(table, roles, effect, 1.0 * (since >= 0), since * periods + table.t.to_numpy())


def missing(rng, rows, shape):
    """The sicker leave, if they are treated."""
    x = _covariates(rng, rows)
    z, prognosis = rng.binomial(1, _chance(x, shape)), 1.5 * _prognosis(x, shape)
    effect = 1 + 1.0 * (shape == "rules") * x.x3.to_numpy()
    y = prognosis + z * effect + rng.normal(size=rows)
    seen = rng.random(rows) < special.expit(1.5 + z * (prognosis - 1.5))
    table = x.assign(z=z, y=np.where(seen, y, np.nan))
    return Drawn(table, {"drop_missing": "adjust"}, effect, np.ones(rows))


DESIGNS = {
    "instrument": (instrument, 2_000),
    "weak instrument": (partial(instrument, strength=0.1), 2_000),
    "panel": (panel, 2_000),
    "30 units": (panel, 150),
    "missing": (missing, 1_500),
}


@lru_cache(1)
def population(name, shape):
    """The rows from which the true values are computed."""
    return DESIGNS[name][0](np.random.default_rng(0), 60_000, shape)
