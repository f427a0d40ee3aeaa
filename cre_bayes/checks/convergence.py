"""Could the chains' randomness change a printed number?"""

from collections.abc import Iterator

import numpy as np

from cre_bayes.account import ATTENTION, NOTE, PASSED, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.diagnostics.convergence import Chains, largest_error, worst
from cre_bayes.exceptions import ConvergenceWarning
from cre_bayes.findings import Analysis

MAX_MONTE_CARLO_ERROR = 0.2  # of a printed estimate, in its standard errors
FEW_DRAWS = 100  # under which that error is itself unknown
STRICT_LIMITS = (1.01, 400)  # R-hat and ESS (Vehtari and others 2021)
LENIENT_LIMITS = (1.05, 100)
MIXING_ADVICE = " For chains that mix, set strict=True in the learner."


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
        return Verdict(self.name, NOTE, detail + MIXING_ADVICE)


def convergence_problem(chains: dict[str, Chains]) -> str | None:
    largest = largest_error(chains)
    if largest is None or largest[1] <= MAX_MONTE_CARLO_ERROR:
        return _mixing_problem(chains)
    remedy = "Run longer chains, as with BCF(strict=True) or BCF(tune=500, thin=100)."
    if any(each.sampler == "pgbart" for each in chains.values()):
        remedy = "Raise tune and draws, or use sampler='backfit'."
    return (
        f"The chains have not settled: another seed would move {largest[0]} by about "
        f"{largest[1]:.2f} of its standard error. {remedy}"
    )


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
    return (
        f"The chains have not mixed well: {figures}. Raise tune and thin, or draws, as in "
        "BCF(tune=500, thin=100)."
    )
