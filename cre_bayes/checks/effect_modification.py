"""Does the effect vary, and with what? The printout says this among its findings."""

from collections.abc import Iterator

import pandas as pd

from cre_bayes.account import NOTE, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.findings import Findings
from cre_bayes.formatting import p_text, probability_text
from cre_bayes.inference.averaging.posterior import Posterior

NO_TERMS = "No modifier divides the rows, so nothing can be said of how the effect varies."
SHOWN = 3
# A variable is a lead if the data multiply its prior odds by so much, and leave it so probable.
LEAD_FACTOR = 2.0
LEAD_PROBABILITY = 0.2


class EffectModification(Check):
    name = "Heterogeneity"

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        if found.averaged is not None:
            yield Verdict(
                self.name, NOTE, whether_effects_vary(found, found.averaged), printed=False
            )


def leads(posterior: Posterior) -> pd.DataFrame:
    """Return the variables that the data have made clearly likelier to be modifiers."""
    table = posterior.variables()
    probability = table["probability"]
    prior = table["prior"]
    raised = probability * (1 - prior) >= LEAD_FACTOR * prior * (1 - probability)
    return table[raised & (probability >= LEAD_PROBABILITY)]


def whether_effects_vary(found: Findings, posterior: Posterior) -> str:
    """Say in one sentence whether effects vary, and with what."""
    if not posterior.sums.terms:
        return NO_TERMS
    figures = (
        f"probability {probability_text(posterior.probability)}, from a prior of "
        f"{probability_text(posterior.prior_probability)}; {p_text(found.heterogeneity.p_value)}"
    )
    named = [
        f"{name} ({probability_text(row['probability'])}, from {probability_text(row['prior'])})"
        for name, row in leads(posterior).head(SHOWN).iterrows()
    ]
    with_what = "" if found.sites is None else " with the covariates"
    answer = f"{_answer(found, posterior)}{with_what} ({figures})"
    if not named:
        return f"{answer}."
    subject = "modifier is" if len(named) == 1 else "modifiers are"
    return f"{answer}; the likeliest {subject} {_listed(named)}."


def _answer(found: Findings, posterior: Posterior) -> str:
    """Put the probability and the p-value in words. A confirmed rule is a test of its own."""
    rejects = found.heterogeneity.p_value < 0.05
    if rejects and posterior.probability >= 0.95:
        return "Effects vary"
    if rejects and posterior.probability >= 0.75:
        return "Effects probably vary"
    alphas = found.decomposition().estimates.p_values("posterior")[2:]
    has_risen = posterior.probability > posterior.prior_probability
    if (rejects and has_risen) or (alphas < 0.05).any():
        return "There is some evidence that effects vary"
    if found.inference.prespecified:  # one of those may differ, by a test of its own
        return "Over all the modifiers together, there is no clear evidence that effects vary"
    return "There is no clear evidence that effects vary"


def _listed(items: list[str]) -> str:
    return items[0] if len(items) == 1 else f"{', '.join(items[:-1])} and {items[-1]}"
