"""A numerical check that a model is the one that its graph was read as.

Patterns will always miss a case. So the step's own variables are moved at random, and the model's
log density must change by what the reading implies.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from cre_bayes.scores.bart.graph import Reading, refuse
from cre_bayes.scores.bart.likelihood import GAUSSIAN, LOGISTIC, NEGATIVE_BINOMIAL, PROBIT

Point = dict[str, np.ndarray]
MOVES = 4
STEP = 0.3


def require_same_density(
    model: Callable[[Point], float], read: Callable[[Point], float], point: Point, own: list[str]
) -> None:
    """Refuse a model whose log density is not the one that was read from it.

    The other variables move too, but once: a factor that starts at 0 would hide its term.
    """
    rng = np.random.default_rng(0)

    def moved(start: Point, names: list[str]) -> Point:
        noise = {k: rng.normal(rng.normal(0, STEP), STEP, np.shape(start[k])) for k in names}
        return start | {k: np.asarray(start[k] + noise[k], start[k].dtype) for k in names}

    others = [name for name, value in point.items() if name not in own and value.dtype.kind == "f"]
    zeros = point | {name: np.zeros_like(point[name]) for name in own}
    for start in (moved(zeros, others), zeros, point):
        points = [moved(start, own) for _ in range(MOVES)]
        with np.errstate(all="ignore"):
            true, believed = (np.array([density(p) for p in points]) for density in (model, read))
        if np.isfinite(true).all():
            rounding = 1e3 * np.finfo(point[own[0]].dtype).eps * np.abs(true).max()
            if not (gap := np.ptp(true - believed)) <= 1e-4 * np.ptp(true) + rounding:
                refuse(
                    "its log density does not change with the forests as that of a sum of them "
                    f"would, row by row (they differ by {gap:.3g})"
                )
            return
    refuse("its log density is not finite near the starting point, so cannot be checked")


def log_density(reading: Reading, conditions: list[np.ndarray], values: list[np.ndarray]) -> float:
    """Return the log density up to a constant, at the forests, blocks and parameter in `values`."""
    offset, weight, size, *bases = conditions
    rest = iter(values[len(reading.forests) :])
    if reading.noise is not None:
        weight = weight * np.exp(-2 * next(rest))
    predictor = offset + sum(b * f for b, f in zip(bases, values, strict=False))
    prior = 0.0
    for block, scale, unscaled in zip(reading.blocks, rest, rest, strict=False):
        own = block.values @ unscaled if block.values.ndim == 2 else unscaled[block.values]
        predictor = predictor + scale * own
        prior = prior - (scale**2 + unscaled @ unscaled) / 2
    parameter = next(rest, np.ones(()))
    first, second = reading.prior
    if reading.parameter is not None and reading.family == GAUSSIAN:
        prior += stats.invgamma.logpdf(parameter, first, scale=second)
    elif reading.parameter is not None:
        prior += stats.lognorm.logpdf(parameter, second, scale=np.exp(first))
    return prior + _log_likelihood(reading, predictor, weight / parameter, size * parameter).sum()


def _log_likelihood(
    reading: Reading, predictor: np.ndarray, precision: np.ndarray, size: np.ndarray
) -> np.ndarray:
    y = reading.outcome
    if reading.is_student:
        return stats.t.logpdf(y, size, predictor, precision**-0.5)
    if reading.family == GAUSSIAN:
        normal = stats.norm(predictor, precision**-0.5)
        return np.where(reading.censored, normal.logsf(y), normal.logpdf(y))
    if reading.family == PROBIT:
        return special.log_ndtr((2 * y - 1) * predictor)
    if reading.family == LOGISTIC:
        return y * predictor - size * np.logaddexp(0, predictor)
    if reading.family == NEGATIVE_BINOMIAL:
        return stats.nbinom.logpmf(y, size, size / (size + np.exp(predictor)))
    return y * predictor - np.exp(predictor)
