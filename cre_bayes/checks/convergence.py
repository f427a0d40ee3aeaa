"""Diagnostics of the raw chains. Bootstrap weights would flatter R-hat and ESS."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.bart import compat
from cre_bayes.inference.bootstrap import RawSums
from cre_bayes.inference.scores import Scored

MAX_R_HAT, MIN_ESS = 1.05, 100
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


def trace_chains(scored: Scored, raw: RawSums | None, rules: list[int]) -> Chains | None:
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
    )


def worst(chains: dict[str, Chains]) -> tuple[float, float]:
    """The largest R-hat, which one chain does not have, and the least ESS."""
    table = np.vstack([each.statistics for each in chains.values()])
    return float(np.fmax.reduce(table[:, 0])), float(np.fmin.reduce(table[:, 1:3], axis=None))


def convergence_problem(chains: dict[str, Chains]) -> str | None:
    if not chains:
        return None
    r_hat, ess = worst(chains)
    if not r_hat > MAX_R_HAT and ess >= MIN_ESS:
        return None
    remedy = "Raise tune and thin, or draws, as in BCF(tune=500, thin=100)"
    if any(each.sampler == "pgbart" for each in chains.values()):
        remedy = "Raise tune and draws, or use sampler='backfit'"
    low_ess = f"down to {ess:.0f} (limit {MIN_ESS})"
    figures = (
        f"ESS is {low_ess}"
        if np.isnan(r_hat)  # one chain has no R-hat
        else f"R-hat is up to {r_hat:.3f} (limit {MAX_R_HAT}) and ESS {low_ess}"
    )
    return f"The chains have not mixed well: {figures}. {remedy}."
