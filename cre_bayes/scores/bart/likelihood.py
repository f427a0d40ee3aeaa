"""The outcome's distribution, in the form that the kernels take: normal, given latent variables."""

from typing import NamedTuple

import numpy as np

GAUSSIAN, PROBIT, LOGISTIC, NEGATIVE_BINOMIAL, POISSON = range(5)
# A Poisson count has no such form. It is sampled as a negative binomial whose dispersion is this
# many times the count plus the mean count, which adds about 1% to its variance.
POISSON_DISPERSION = 50


class Likelihood(NamedTuple):
    family: int
    outcome: np.ndarray
    offset: np.ndarray  # added to the linear terms and the forests
    weight: np.ndarray  # a row's precision, times the noise variance
    size: np.ndarray  # binomial trials; or what multiplies the negative binomial's dispersion
    # The inverse-gamma shape and scale of the variance; or the mean and deviation of the log
    # dispersion. NaN if the parameter is not drawn here.
    prior: tuple[float, float]
    parameter: np.ndarray  # holds the variance, or the dispersion
    latent: np.ndarray  # what the linear terms and the forests are fitted to
    residual: np.ndarray  # `latent` less all of those
    censored: np.ndarray  # the rows whose Gaussian outcome is only a lower bound


def likelihood(
    family: int,
    outcome: np.ndarray,
    prior: tuple[float, float] = (np.nan, np.nan),
    *,
    offset: np.ndarray | float = 0.0,
    weight: np.ndarray | float = 1.0,
    size: np.ndarray | float = 1.0,
    censored: np.ndarray | bool = False,
) -> Likelihood:
    """Make a likelihood with arrays of its own, for one chain."""
    if family == POISSON:
        family = NEGATIVE_BINOMIAL
        size = POISSON_DISPERSION * (outcome + outcome.mean() + 0.01)
    y, shift, weights, sizes = (
        np.array(np.broadcast_to(each, len(outcome)), float)
        for each in (outcome, offset, weight, size)
    )
    fixed = float(prior[0]), float(prior[1])
    state = np.ones(1), y - shift, y - shift
    return Likelihood(family, y, shift, weights, sizes, fixed, *state, np.flatnonzero(censored))
