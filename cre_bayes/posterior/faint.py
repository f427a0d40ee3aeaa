"""The modifiers that are too faint to be picked out: a small slope on every variable at once.

Without them a draw holds every variable outside its few terms to have no effect at all, and so is
too sure of unusual rows and of other populations.
"""

import numpy as np

from cre_bayes._utils.numerics import SOLVED
from cre_bayes.posterior.sums import PROTOCOL_SIZE, TermSums

# The standard deviation that they give the effects together, in units of the prior's size. Their
# prior is near a uniform one on the variance.
SPREADS = 0.5 ** np.arange(8)
SPREAD_PRIOR = SPREADS**2 / (SPREADS**2).sum()


def sample_faint(
    sums: TermSums, fitted: np.ndarray, size: float, rng: np.random.Generator
) -> np.ndarray:
    """Draw the coefficients of `sums.faint` by a ridge regression, given each draw's own terms.

    `fitted` holds the slopes that those terms lead one to expect, as draws × faint terms.
    """
    block = np.ix_(sums.faint, sums.faint)
    information = sums.information[block]
    weighted = information @ np.linalg.pinv(sums.covariance[block], rcond=SOLVED, hermitian=True)
    # Along these axes the coefficients are independent.
    precision, axes = np.linalg.eigh(weighted @ information)
    precision = precision.clip(0)
    score = (sums.slope[sums.faint] - fitted) @ weighted.T @ axes

    scale = _sample_scale(score, precision, _scales(sums, size), rng)
    precision = precision + scale[:, None] ** -2.0
    # Rotating the noise too keeps the draws the same whichever sign an axis has.
    noise = rng.standard_normal(score.shape) @ axes
    noise = noise / np.sqrt(precision)
    return (score / precision + noise - noise.mean(axis=0)) @ axes.T


def prior_of_faint(sums: TermSums, size: float, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw those coefficients from their prior."""
    scale = rng.choice(_scales(sums, size), (count, 1), p=SPREAD_PRIOR)
    return scale * rng.standard_normal((count, len(sums.faint)))


def _sample_scale(
    score: np.ndarray, precision: np.ndarray, scales: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw the coefficients' standard deviation, with themselves integrated out."""
    signal = precision[:, None] * scales**2
    log_likelihood = (score**2 @ (scales**2 / (1 + signal)) - np.log1p(signal).sum(axis=0)) / 2
    log_posterior = log_likelihood + np.log(SPREAD_PRIOR)
    return scales[np.argmax(log_posterior + rng.gumbel(size=log_posterior.shape), axis=1)]


def _scales(sums: TermSums, size: float) -> np.ndarray:
    if sums.protocol:  # its larger size is for the differences that stand out
        size /= PROTOCOL_SIZE
    return size * SPREADS / np.sqrt(max(len(sums.faint), 1))
