"""Diagnostics of the raw chains, and whether their randomness could change what is printed.

R-hat and ESS are taken before the bootstrap, whose weights would flatter them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cre_bayes.bart import compat
from cre_bayes.inference.bootstrap import RawSums
from cre_bayes.inference.scores import Scored

MAX_DRIFT = 0.2  # the Monte Carlo error of a printed estimate, in its standard errors
FEW_DRAWS = 100  # under which that error is itself unknown
STRICT_BAR, LOW_BAR = (1.01, 400), (1.05, 100)  # R-hat and ESS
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
    # Each printed estimate's Monte Carlo error, in its standard errors. None before format 4.
    drift: dict[str, float] | None
    strict: bool  # whether the raw chains were asked to mix


def trace_chains(
    scored: Scored,
    raw: RawSums | None,
    rules: list[int],
    drift: Callable[[], dict[str, float]] = dict,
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
        drift(),
        posterior.strict,
    )


def worst(chains: dict[str, Chains]) -> tuple[float, float]:
    """The largest R-hat, which one chain does not have, and the least ESS."""
    table = np.vstack([each.statistics for each in chains.values()])
    return float(np.fmax.reduce(table[:, 0])), float(np.fmin.reduce(table[:, 1:3], axis=None))


def most_drift(chains: dict[str, Chains]) -> tuple[str, float] | None:
    """The printed estimate that the chains' randomness moves most."""
    drifts = [pair for each in chains.values() for pair in (each.drift or {}).items()]
    return max(drifts, key=lambda pair: pair[1], default=None)


def convergence_problem(chains: dict[str, Chains]) -> str | None:
    remedy = "Run longer chains, as with BCF(strict=True) or BCF(tune=500, thin=100)."
    if any(each.sampler == "pgbart" for each in chains.values()):
        remedy = "Raise tune and draws, or use sampler='backfit'."
    if (drift := most_drift(chains)) and drift[1] > MAX_DRIFT:
        return (
            f"The chains have not settled: another seed would move {drift[0]} by about "
            f"{drift[1]:.2f} of its standard error. {remedy}"
        )
    judged = {
        name: each
        for name, each in chains.items()
        if each.strict or each.drift is None or each.ate.size < FEW_DRAWS
    }
    if not judged:
        return None
    strict, (r_hat, ess) = any(each.strict for each in judged.values()), worst(judged)
    most, least = STRICT_BAR if strict else LOW_BAR
    if not r_hat > most and ess >= least:
        return None
    low_ess = f"down to {ess:.0f} (limit {least})"
    figures = (
        f"ESS is {low_ess}"
        if np.isnan(r_hat)  # one chain has no R-hat
        else f"R-hat is up to {r_hat:.3f} (limit {most}) and ESS {low_ess}"
    )
    return (
        f"The chains have not mixed well: {figures}. Raise tune and thin, or draws, as in "
        "BCF(tune=500, thin=100)."
    )
