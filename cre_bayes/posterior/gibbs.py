"""A Gibbs sampler over which terms are in the model, with their coefficients integrated out.

There are a few slots. Each is empty, or holds a term drawn from the prior. All the coefficients
are normal with one scale, which lies on a grid. A term's Bayes factor is Wakefield's (2009), from
its slope beside the other terms and that slope's sandwich. With equal noise this is the exact
conditional; otherwise each step is a valid test of one term, but no one likelihood joins them.
"""

from typing import NamedTuple

import numpy as np

from cre_bayes._utils.compiling import compiled, inner
from cre_bayes._utils.numerics import ROUNDING

EMPTY = -1


class Model(NamedTuple):
    correlation: np.ndarray  # between the terms
    slope: np.ndarray  # on each alone
    covariance: np.ndarray  # of those slopes
    log_prior: np.ndarray  # of each term
    log_filled: np.ndarray  # of one arrangement that fills so many slots
    scales: np.ndarray
    log_scale_prior: np.ndarray


def run_chain(
    model: Model, slots: np.ndarray, uniform: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each sweep's slots, and its scale's position. `uniform` is sweeps × (slots + 2)."""
    kept = np.tile(np.append(slots, 0), (len(uniform) + 1, 1))
    kept[0, -1] = np.argmax([_log_posterior(model, slots, k) for k in range(len(model.scales))])
    _sweep(model, kept, uniform, np.arange(len(model.slope)))
    return kept[1:, :-1], kept[1:, -1]


# These are written as plain loops, which take a third as long to compile as array expressions.
@compiled
def _sweep(model: Model, kept: np.ndarray, uniform: np.ndarray, every: np.ndarray) -> None:
    for sweep in range(len(uniform)):
        slots = kept[sweep + 1, :-1]
        scale = kept[sweep, -1]
        for slot in range(len(slots)):
            slots[slot] = kept[sweep, slot]
        odds = np.empty(0)
        unchanged = False
        for slot in range(len(slots)):
            if slots[slot] != EMPTY or not unchanged:  # empty slots all have the same odds
                slots[slot] = EMPTY
                odds = _cumulative_odds(model, _filled(slots), every, model.scales[scale])
            while odds[slots[slot] + 1] < uniform[sweep, slot] * odds[-1]:
                slots[slot] += 1
            unchanged = slots[slot] == EMPTY
        proposed = scale + (1 if uniform[sweep, -2] < 0.5 else -1)
        if 0 <= proposed < len(model.scales):
            gain = _log_posterior(model, slots, proposed) - _log_posterior(model, slots, scale)
            scale = proposed if np.log(uniform[sweep, -1]) < gain else scale
        kept[sweep + 1, -1] = scale


@inner
def _filled(slots: np.ndarray) -> np.ndarray:
    own = np.empty(len(slots), np.int64)
    count = 0
    for term in slots:
        if term != EMPTY:
            own[count] = term
            count += 1
    return own[:count]


@inner
def _cumulative_odds(model: Model, base: np.ndarray, every: np.ndarray, scale: float) -> np.ndarray:
    """Return the cumulative odds that a slot stays empty or holds each term, given the others."""
    odds = np.empty(len(every) + 1)
    factors = log_bayes_factors(model, base, every, scale)
    top = odds[0] = model.log_filled[len(base)] - model.log_filled[len(base) + 1]
    for j in every:
        odds[j + 1] = factors[j] + model.log_prior[j]
        top = odds[j + 1] if odds[j + 1] > top else top
    total = 0.0
    for j in range(len(odds)):
        odds[j] = total = total + np.exp(odds[j] - top)
    return odds


@compiled
def _log_posterior(model: Model, slots: np.ndarray, scale: int) -> float:
    own = _filled(slots)
    value = model.log_scale_prior[scale]
    for k in range(len(own)):
        value += log_bayes_factors(model, own[:k], own[k : k + 1], model.scales[scale])[0]
    return value


@compiled
def log_bayes_factors(
    model: Model, base: np.ndarray, added: np.ndarray, scale: float
) -> np.ndarray:
    """Return the log Bayes factor for adding each of some terms to those in `base`."""
    correlation = model.correlation
    covariance = model.covariance
    size = len(base)
    inverse = np.empty((size, size))
    noise = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            inverse[a, b] = correlation[base[a], base[b]]
            noise[a, b] = covariance[base[a], base[b]]
        # The prior on the other terms, as a penalty.
        own = max(inverse[a, a], ROUNDING)
        ridge = noise[a, a] / scale**2 / own
        inverse[a, a] += ridge
        noise[a, a] *= 1 + ridge / own
    _invert(inverse)
    found = np.empty(len(added))
    share = np.empty(size)
    for i, j in enumerate(added):
        # The part of the term that the others leave: its slope, its variance, and the sandwich.
        left = model.slope[j]
        free = correlation[j, j]
        variance = covariance[j, j]
        for a in range(size):
            share[a] = 0
            for b in range(size):
                share[a] += inverse[a, b] * correlation[base[b], j]
            left -= share[a] * model.slope[base[a]]
            free -= share[a] * correlation[base[a], j]
            variance += share[a] * (share[a] * noise[a, a] - 2 * covariance[base[a], j])
            for b in range(a):
                variance += 2 * share[a] * share[b] * noise[a, b]
        variance = max(variance, ROUNDING * covariance[j, j])
        signal = (scale * free) ** 2 / variance
        found[i] = (left**2 / variance * signal / (1 + signal) - np.log1p(signal)) / 2
    return found


@inner
def _invert(matrix: np.ndarray) -> None:
    """Invert in place by Gauss-Jordan elimination: a call to LAPACK would cost more."""
    for k in range(len(matrix)):
        pivot = max(matrix[k, k], ROUNDING)
        matrix[k, k] = 1
        for b in range(len(matrix)):
            matrix[k, b] /= pivot
        for a in range(len(matrix)):
            if a != k:
                factor = matrix[a, k]
                matrix[a, k] = 0
                for b in range(len(matrix)):
                    matrix[a, b] -= factor * matrix[k, b]
