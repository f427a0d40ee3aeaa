"""Diagnostics of the raw chains, and whether their randomness could change what is printed.

R-hat and ESS are taken before the bootstrap, whose weights would flatter them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cre_bayes.bart import compat
from cre_bayes.inference.bootstrap import RawSums
from cre_bayes.inference.scores import ScoredStudy

STATISTICS = ("r_hat", "ess_bulk", "ess_tail", "mcse_mean")


@dataclass(frozen=True)
class Chains:
    """One model's draws of the effect, projected on the reported rules, and of sigma."""

    sampler: str
    likelihood: str
    ate: np.ndarray  # chains × draws
    alpha: np.ndarray  # chains × draws × rules
    sigma: np.ndarray | None
    statistics: np.ndarray  # the ATE, the alphas and sigma × STATISTICS
    inclusion: np.ndarray  # chains × draws × forests × inputs
    forests: list[str]
    extra_input: str
    # Each printed estimate's Monte Carlo error, in its standard errors. None if not saved.
    monte_carlo_errors: dict[str, float] | None
    strict: bool  # whether the raw chains were asked to mix


def trace_chains(
    scored: ScoredStudy,
    raw: RawSums | None,
    rules: list[int],
    monte_carlo_errors: Callable[[], dict[str, float]] = dict,
) -> Chains | None:
    posterior = scored.fitted.posterior
    if posterior is None or raw is None:
        return None
    columns = [0, *(rule + 1 for rule in rules)]
    slopes = raw.cross[:, columns] @ np.linalg.pinv(raw.gram[np.ix_(columns, columns)])
    ate = (raw.cross[:, 0] / raw.gram[0, 0]).reshape(posterior.shape)
    alpha = slopes[:, 1:].reshape(*posterior.shape, len(rules))
    series = [ate, *np.moveaxis(alpha, 2, 0), posterior.sigma]
    statistics = np.array([compat.chain_statistics(each) for each in series if each is not None])
    return Chains(
        posterior.sampler,
        posterior.likelihood,
        ate,
        alpha,
        posterior.sigma,
        statistics,
        posterior.inclusion,
        posterior.forests,
        posterior.extra_input,
        monte_carlo_errors(),
        posterior.strict,
    )


def worst(chains: dict[str, Chains]) -> tuple[float, float]:
    """Return the largest R-hat, which one chain does not have, and the least ESS."""
    table = np.vstack([each.statistics for each in chains.values()])
    return float(np.fmax.reduce(table[:, 0])), float(np.fmin.reduce(table[:, 1:3], axis=None))


def largest_error(chains: dict[str, Chains]) -> tuple[str, float] | None:
    """Return the printed estimate that the chains' randomness moves most."""
    known = [each.monte_carlo_errors for each in chains.values() if each.monte_carlo_errors]
    errors = [pair for each in known for pair in each.items()]
    return max(errors, key=lambda pair: pair[1], default=None)
