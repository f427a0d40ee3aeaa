"""Does the effect vary at all? One Bayes factor gives both the probability and the p-value.

It compares a constant effect with one that follows a single term, a product of two trends, or many
faint trends. Each contributes Wakefield's (2009) Bayes factor, weighted by its prior. The p-value
is the share of random sign flips of the residuals, by row or cluster, that give so large a factor.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import special

FLIPS = 1_999
MOST_UNITS = 2_000  # beyond which rows or clusters are flipped in groups
MANY_TRENDS = 0.1  # the prior probability of many faint trends, given that the effect varies
A_PRODUCT = 0.1  # the same for a product of two trends
# The variance that many faint trends give the effects, in units of one term's.
TRENDS_VARIANCE = 2.0
LEAST_SPECTRUM = 0.05  # the variance along an axis of their z statistics, for it to count
# The tail is heavy, so that strong effects are not shrunk.
OCTAVES = np.arange(-2, 17)
OCTAVE_PRIOR = special.softmax(-3 * np.log1p(OCTAVES**2 / 2))


@dataclass(frozen=True)
class Slopes:
    """The evidence of one set of scores. The last axis of a z runs over sign flips, if any."""

    z: np.ndarray  # of the slope on each term alone, and then on each product
    variance: np.ndarray  # of each slope
    # The trends' z statistics along their principal axes, which are independent.
    rotated_z: np.ndarray
    rotated_variance: np.ndarray

    def log_bayes_factor(self, prior: np.ndarray, size: float) -> np.ndarray:
        """Average over the terms and over their scale."""
        z_squared = self.z.astype(np.float32) ** 2  # single precision halves the time
        if products := len(self.z) - len(prior):
            prior = np.r_[prior * (1 - A_PRODUCT), np.full(products, A_PRODUCT / products)]
        log_prior = np.log(prior * (1 - MANY_TRENDS))
        by_scale = []
        for scale in scales(size):
            gain, cost = _wakefield(scale**2 / self.variance)
            each_term = z_squared * gain.astype(np.float32)[:, None]
            each_term += (log_prior - cost).astype(np.float32)[:, None]
            one_term = _log_sum(each_term)
            gain, cost = _wakefield(scale**2 / self.rotated_variance)
            many = gain @ self.rotated_z**2 - cost.sum()
            by_scale.append(np.logaddexp(one_term, np.log(MANY_TRENDS) + many))
        return _log_sum(np.log(OCTAVE_PRIOR)[:, None] + np.array(by_scale))

    def observed(self) -> "Slopes":
        """Leave out the flips."""
        return replace(self, z=self.z[:, :1].copy(), rotated_z=self.rotated_z[:, :1].copy())


@dataclass(frozen=True)
class Variation:
    """The evidence that the effect varies."""

    # Of the target's own scores; and of scores weighted by overlap and precision, if they differ.
    # Those are the sharper, but can miss an effect that varies only among the noisy rows.
    slopes: list[Slopes]
    p_value: float

    @classmethod
    def of(cls, flipped: list[Slopes], prior: np.ndarray, size: float) -> "Variation":
        log_factors = _log_bayes_factor(flipped, prior, size)
        # Flipping every sign, or none, gives the observed value again but for rounding.
        reached = np.count_nonzero(log_factors >= log_factors[0] - 1e-4)
        p_value = reached / len(log_factors)
        if reached == 1:  # beyond the flips, Markov's inequality bounds it by 1 / the Bayes factor
            p_value = min(p_value, np.exp(-max(log_factors[0], 0)))
        return cls([each.observed() for each in flipped], float(p_value))

    def probability(self, prior: np.ndarray, size: float, prior_probability: float) -> float:
        log_factor = _log_bayes_factor(self.slopes, prior, size)[0]
        return float(special.expit(special.logit(prior_probability) + log_factor))


def flipped_slopes(
    z: np.ndarray, variance: np.ndarray, by_unit: np.ndarray, trends: np.ndarray
) -> Slopes:
    """Put beside each observed z statistic its values under random sign flips.

    Parameters
    ----------
    z, variance : arrays
        Each slope's z statistic and its variance.
    by_unit : array, terms × units
        Each independent unit's part in each z statistic.
    trends : array
        The positions of the terms that may all have faint effects at once.
    """
    z = np.column_stack([z, by_unit.astype(np.float32) @ _signs()[: by_unit.shape[1]]])

    correlation = by_unit[trends] @ by_unit[trends].T
    np.fill_diagonal(correlation, 1)
    spectrum, axes = np.linalg.eigh(correlation)
    # A category's levels add up to a constant. Along such an axis, the least difference between
    # their standard errors would pass for overwhelming evidence.
    axes = axes[:, spectrum > LEAST_SPECTRUM]
    spectrum = spectrum[spectrum > LEAST_SPECTRUM]
    each_trend = TRENDS_VARIANCE / len(trends)
    rotated_z = axes.T @ z[trends] / np.sqrt(spectrum)[:, None]
    return Slopes(z, variance, rotated_z, np.median(variance[trends]) / spectrum / each_trend)


@cache
def _signs() -> np.ndarray:
    """Return units × flips. They are fixed, so that the p-value is a function of the scores."""
    heads = np.random.default_rng(0).integers(0, 2, (MOST_UNITS, FLIPS), np.int8)
    return 2 * heads.astype(np.float32) - 1


def flipping_units(cells: int, cluster: np.ndarray | None) -> np.ndarray:
    """Number the cells by the unit whose sign they share."""
    unit = np.arange(cells) if cluster is None else cluster
    return np.random.default_rng(0).permutation(unit.max() + 1)[unit] % MOST_UNITS


def _log_bayes_factor(slopes: list[Slopes], prior: np.ndarray, size: float) -> np.ndarray:
    each = np.array([own.log_bayes_factor(prior, size) for own in slopes])
    return _log_sum(each) - np.log(len(slopes))


def _wakefield(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the gain and the cost in a log Bayes factor, which is gain × z² - cost.

    `signal` is the prior variance over the sampling variance.
    """
    return signal / (1 + signal) / 2, np.log1p(signal) / 2


def _log_sum(logs: np.ndarray) -> np.ndarray:
    """Sum along the first axis. It takes a third of the time of SciPy's `logsumexp`."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def scales(size: float) -> np.ndarray:
    """List the standard deviations that a term's coefficient may have."""
    return size * 2.0**OCTAVES
