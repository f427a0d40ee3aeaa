"""Whether the effect varies at all, and how well effects predicted from half the rows hold up."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes._utils.formatting import p_text, probability_text
from cre_bayes._utils.numerics import SOLVED
from cre_bayes.diagnostics.check import NOTE, Check, Verdict
from cre_bayes.inference.evidence import evidence_of
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.summaries import leads
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.settings import Discovery

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

FOREST_TREES = 10  # of a forest that only predicts
NO_TERMS = "No modifier divides the rows, so nothing can be said of how the effect varies."
SHOWN = 3


@dataclass(frozen=True)
class Heterogeneity:
    """Whether the effect varies at all.

    Attributes
    ----------
    slope, std_error : float
        Of one half's scores, on the effect predicted from the other half
        (Chernozhukov and others 2018). The slope is 0 if the effect is constant, and 1 if the
        predictions are calibrated. Both are NaN if the predictions do not vary.
    p_value : float
        Against a constant effect, from every row. Its statistic is the Bayes factor behind
        `RulePosterior.probability`.
    """

    slope: float
    std_error: float
    p_value: float


def calibration(
    scored: ScoredStudy, half: ScoredStudy | None, depth: int, settings: Discovery, seed: int
) -> tuple[float, float]:
    """Return the calibration slope and its standard error.

    Trees are fitted to the discovery half, and judged on the other. `half` is a learner's fit to
    that half alone. Without one they are fitted to the half's scores, since the effects of a
    learner of all the rows have seen every outcome.
    """
    if not scored.modifiers:
        return np.nan, np.nan
    if half is None:
        evidence = replace(evidence_of(scored), pseudo_outcome=scored.as_outcome)
        evidence = evidence.take(scored.study.discovery)
    else:
        evidence = evidence_of(half)
    fewer = replace(settings, forest_trees=min(settings.forest_trees, FOREST_TREES))
    trees = Proposer.fit(evidence, depth, fewer, seed)
    held = ~scored.study.discovery
    columns = {variable: values[held] for variable, values in scored.modifiers.items()}
    scores = scored.overlap_weighted().scores.take(held)
    return calibration_slope(scores, trees.stretch * trees.predict(columns))


def calibration_slope(scores: Scores, predicted: np.ndarray) -> tuple[float, float]:
    """Regress scores on predictions, and return the slope with its standard error."""
    centred = predicted - np.average(predicted, weights=scores.weight)
    scale = np.sqrt(np.average(centred**2, weights=scores.weight))
    if scale <= SOLVED * np.abs(predicted).max():
        return np.nan, np.nan
    fit = regress(scores, np.column_stack([np.ones(len(centred)), centred / scale]))
    return float(fit.coefficients[1] / scale), float(standard_errors(fit.hc3)[1] / scale)


class EffectModification(Check):
    name = "Heterogeneity"

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        if found.averaging.posterior is not None:
            yield Verdict(
                self.name,
                NOTE,
                whether_effects_vary(found, found.averaging.posterior),
                printed=False,
            )


def whether_effects_vary(found: Findings, posterior: Posterior) -> str:
    """Say in one sentence whether effects vary, and with what."""
    if not posterior.sums.terms:
        return NO_TERMS
    figures = (
        f"probability {probability_text(posterior.probability)}, from a prior of "
        f"{probability_text(posterior.prior_probability)}; "
        + p_text(found.breakdown.heterogeneity.p_value)
    )
    named = [
        f"{name} ({probability_text(row['probability'])}, from {probability_text(row['prior'])})"
        for name, row in leads(posterior).head(SHOWN).iterrows()
    ]
    with_what = "" if found.averaging.sites is None else " with the covariates"
    answer = f"{_answer(found, posterior)}{with_what} ({figures})"
    if not named:
        return f"{answer}."
    subject = "modifier is" if len(named) == 1 else "modifiers are"
    return f"{answer}; the likeliest {subject} {_listed(named)}."


def _answer(found: Findings, posterior: Posterior) -> str:
    """Put the probability and the p-value in words. A confirmed rule is a test of its own."""
    rejects = found.breakdown.heterogeneity.p_value < 0.05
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
