"""Diagnostics of the raw chains, and whether their randomness could change what is printed.

R-hat and ESS are taken before the bootstrap, whose weights would flatter them.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes._utils.exceptions import ConvergenceWarning
from cre_bayes._utils.parallel import Runner
from cre_bayes.diagnostics.check import ATTENTION, NOTE, PASSED, Check, Verdict
from cre_bayes.diagnostics.parameters import divergences_of
from cre_bayes.inference.bootstrap import RawSums, replicate
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.rule import Rule
from cre_bayes.scores.bart import compat

if TYPE_CHECKING:
    from cre_bayes.results.findings import Analysis

STATISTICS = ("r_hat", "ess_bulk", "ess_tail", "mcse_mean")
MAX_MONTE_CARLO_ERROR = 0.2  # of a printed estimate, in its standard errors
FEW_DRAWS = 100  # under which that error is itself unknown
STRICT_LIMITS = (1.01, 400)  # R-hat and ESS (Vehtari and others 2021)
LENIENT_LIMITS = (1.05, 100)
MOST_DIVERGENT = 0.005  # of the draws
MIXING_ADVICE = " For chains that mix, set strict=True in the learner."
REMEDIES = {
    "backfit": "Run longer chains, as with BCF(strict=True) or BCF(tune=500, thin=100).",
    "pgbart": "Raise tune and draws, or use sampler='backfit'.",
    "pymc": "Raise tune and draws in the PyMCLearner, or reparameterise its model.",
    "given": "Give more draws, from longer chains.",
}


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
    divergences: int = 0  # of NUTS, in a user's own model
    smooth_part: str | None = None  # what stood beside the trees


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
        divergences_of(posterior),
        posterior.smooth_part,
    )


def trace_alone(scored: ScoredStudy, rules: list[Rule], runner: Runner) -> Chains | None:
    """Return the raw chains of a model, apart from any interval that comes from it."""
    if not scored.draw_count:
        return None
    raw = replicate(scored, [scored.design(rules)], 1, 0, runner)[1]
    return trace_chains(scored, raw, list(range(len(rules))))


def chains_of(
    scored: ScoredStudy, own: Chains | None, finder: ScoredStudy, rules: list[Rule], runner: Runner
) -> dict[str, Chains]:
    """Gather the raw chains of the models that have any. `own` are those of `scored`."""
    of_finder = None if finder is scored else trace_alone(finder, rules, runner)
    chains = {"discovery": of_finder, "inference": own}
    return {name: each for name, each in chains.items() if each is not None}


def worst(chains: dict[str, Chains]) -> tuple[float, float]:
    """Return the largest R-hat, which one chain does not have, and the least ESS."""
    table = np.vstack([each.statistics for each in chains.values()])
    return float(np.fmax.reduce(table[:, 0])), float(np.fmin.reduce(table[:, 1:3], axis=None))


def largest_error(chains: dict[str, Chains]) -> tuple[str, float] | None:
    """Return the printed estimate that the chains' randomness moves most."""
    known = [each.monte_carlo_errors for each in chains.values() if each.monte_carlo_errors]
    errors = [pair for each in known for pair in each.items()]
    return max(errors, key=lambda pair: pair[1], default=None)


class Convergence(Check):
    name = "Convergence"
    category = ConvergenceWarning
    scope = "analysis"

    def verdicts(self, found: Analysis, measured: None) -> Iterator[Verdict]:
        if not found.chains:
            yield Verdict(self.name, NOTE, "No chains were run, so there is no R-hat or ESS.")
        elif problem := convergence_problem(found.chains):
            yield Verdict(self.name, ATTENTION, problem, warning=problem)
        else:
            yield self._settled(found.chains)

    def _settled(self, chains: dict[str, Chains]) -> Verdict:
        r_hat, ess = worst(chains)
        settled = ""
        if largest := largest_error(chains):
            error = max(largest[1], 0.01)
            settled = f"The chains move no estimate by over {error:.2f} of its error. "
        if np.isnan(r_hat):
            raw = f"ESS is at least {ess:,.0f}; R-hat needs two chains."
            return Verdict(self.name, NOTE, settled + raw)
        raw = f"R-hat is at most {r_hat:.3f}, and ESS at least {ess:,.0f}."
        detail = f"{settled}Their raw {raw}" if settled else raw
        most_r_hat, least_ess = LENIENT_LIMITS
        if r_hat <= most_r_hat and ess >= least_ess:
            return Verdict(self.name, PASSED, detail)
        is_ours = all(each.sampler == "backfit" for each in chains.values())
        return Verdict(
            self.name, NOTE, detail + (MIXING_ADVICE if is_ours else f" {_remedy(chains)}")
        )


def convergence_problem(chains: dict[str, Chains]) -> str | None:
    for each in chains.values():
        if each.divergences > MOST_DIVERGENT * each.ate.size:
            return (
                f"{each.divergences:,} of the model's {each.ate.size:,} draws diverged. Raise "
                "target_accept in the PyMCLearner, or reparameterise its model."
            )
    largest = largest_error(chains)
    if largest is None or largest[1] <= MAX_MONTE_CARLO_ERROR:
        return _mixing_problem(chains)
    return (
        f"The chains have not settled: another seed would move {largest[0]} by about "
        f"{largest[1]:.2f} of its standard error. {_remedy(chains)}"
    )


def _remedy(chains: dict[str, Chains]) -> str:
    return " ".join(dict.fromkeys(REMEDIES[each.sampler] for each in chains.values()))


def _mixing_problem(chains: dict[str, Chains]) -> str | None:
    """Judge by R-hat and ESS the chains that were asked to mix, or whose error is unknown."""
    judged = {
        name: each
        for name, each in chains.items()
        if each.strict or each.monte_carlo_errors is None or each.ate.size < FEW_DRAWS
    }
    if not judged:
        return None
    r_hat, ess = worst(judged)
    strict = any(each.strict for each in judged.values())
    most, least = STRICT_LIMITS if strict else LENIENT_LIMITS
    if not r_hat > most and ess >= least:
        return None
    low_ess = f"down to {ess:.0f} (limit {least})"
    figures = f"R-hat is up to {r_hat:.3f} (limit {most}) and ESS {low_ess}"
    if np.isnan(r_hat):  # one chain has no R-hat
        figures = f"ESS is {low_ess}"
    remedy = "Raise tune and thin, or draws, as in BCF(tune=500, thin=100)."
    if any(each.sampler != "backfit" for each in judged.values()):
        remedy = _remedy(judged)
    return f"The chains have not mixed well: {figures}. {remedy}"
