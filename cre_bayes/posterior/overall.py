"""Draws of the overall effect, given draws of how the effect varies.

A draw expects the slopes R b on some terms. The scores' slopes s then have the error s - R b, whose
covariance is S. The direct overall effect shares that error through their covariance c, so
cᵀS⁻¹(s - R b) is taken from it, and its variance falls by cᵀS⁻¹c. A noisy group is thereby shrunk,
and a precise one stays.
"""

import numpy as np
from scipy import special

from cre_bayes.posterior.gibbs import EMPTY
from cre_bayes.posterior.sums import TermSums

MISFIT_LEVEL = 0.01
MOST_EXPLAINED = 0.95  # of the overall effect's variance, by the errors of a draw's slopes


def overall_given(
    sums: TermSums, direct: np.ndarray, seen: np.ndarray, expected: np.ndarray, may_misfit: bool
) -> np.ndarray:
    """Adjust the bootstrap's `direct` draws. `seen` and `expected` are draws × some terms."""
    error = sums.slope[seen] - expected
    precision = sums.precision(seen)
    shared = np.einsum("dij,dj->di", precision, sums.with_overall[seen])
    if may_misfit:
        shared *= _share_of_noise(np.einsum("di,dij,dj->d", error, precision, error), seen)
    explained = (shared * sums.with_overall[seen]).sum(axis=1).clip(0, MOST_EXPLAINED)
    shift = direct.std() * (shared * error).sum(axis=1)
    noise = (direct - direct.mean()) * np.sqrt(1 - explained)
    return direct.mean() - shift + noise - noise.mean()


def _share_of_noise(chi_squared: np.ndarray, seen: np.ndarray) -> float:
    """Return how much of the slopes' errors is noise, which alone the overall effect shares.

    The rest is misfit, where the effect has more to it than a draw can follow.
    """
    freedom = max((seen != EMPTY).sum(axis=1).mean(), 1)
    misfit = max(chi_squared.mean() - special.chdtri(freedom, MISFIT_LEVEL), 0)
    return freedom / (freedom + misfit)
