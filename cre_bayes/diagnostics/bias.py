"""The bias that the remaining imbalance implies.

Small differences in many covariates can each pass a balance table and still add up. What counts
is the imbalance in the outcome that they predict.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import TINY_ERROR
from cre_bayes.data.study import Study
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict
from cre_bayes.diagnostics.overlap import standard_error_of_sum
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.ridge import Ridge

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

MAX_ERRORS = 0.5  # a bias of half a standard error takes a 95% interval's coverage to 92%
MISMODELLED = 0.125  # the share of its own correction that an outcome model may well get wrong
MISMODELLED_ROWS = 2_000  # beyond which that share falls as a standard error does
BEYOND_CHANCE = 2.5  # standard deviations
MAX_CELLS = 50_000  # to learn from


class Bias(Check):
    name = "Bias"

    def applies(self, found: Findings) -> bool:
        return found.settings["scores"] == "corrected"

    def measure(self, found: Findings, scored: ScoredStudy) -> dict[str, dict[str, float]]:
        """Return two imbalances, each in the units of the average effect.

        "modelled" is that in the learner's predictions, which the scores correct for. "missed" is
        that in what can still be predicted of its residuals, which nothing corrects for.
        """
        study = scored.study
        effect = scored.fitted.effect
        residual = scored.fitted.residual
        control = study.outcome - residual - study.taking_part * study.treatment * effect
        missed = _predictable(study, residual) / scored.unit
        return {
            "modelled": _imbalance(scored, control / scored.unit, (control + effect) / scored.unit),
            "missed": _imbalance(scored, missed, missed),
        }

    def verdicts(self, found: Findings, measured: dict[str, dict[str, float]]) -> Iterator[Verdict]:
        error = max(found.decomposition().estimates.errors("posterior")[0], TINY_ERROR)
        missed, modelled = (
            f"{bias:.2g} ({abs(bias) / error:.1f} standard errors)"
            for bias in (measured["missed"]["bias"], measured["modelled"]["bias"])
        )
        detail = (
            f"The remaining imbalance implies a bias of {missed}, after the outcome model has "
            f"corrected for {modelled}."
        )
        if _matters(measured["missed"], error):
            advice = (
                "Do not rely on the intervals: check the propensity scores, or change the learner."
            )
            yield Verdict(self.name, ATTENTION, f"{detail} {advice}")
        elif _matters(measured["modelled"], error / _mismodelled(found.sizes.rows)):
            advice = (
                "That is more than chance leaves, so the intervals rest on the outcome model alone."
            )
            yield Verdict(self.name, ATTENTION, f"{detail} {advice}")
        else:
            yield Verdict(self.name, PASSED, detail)


def _mismodelled(rows: int) -> float:
    return MISMODELLED * min(MISMODELLED_ROWS / rows, 1) ** 0.5


def _matters(imbalance: dict[str, float], standard_error: float) -> bool:
    tolerated = max(MAX_ERRORS * standard_error, BEYOND_CHANCE * imbalance["noise"])
    return abs(imbalance["bias"]) > tolerated


def _predictable(study: Study, residual: np.ndarray) -> np.ndarray:
    """Return what a ridge regression on the covariates and their bends finds in the residuals."""
    features = Features.learn(study)
    cells = np.flatnonzero(study.taking_part)
    x, blocks = features.dense_with_blocks(study.x)
    bends = features.bends(study.x)
    x = np.hstack([x, bends])
    blocks = np.r_[blocks, np.full(bends.shape[1], blocks.max() + 1)]
    cells = cells[spaced(len(cells), min(len(cells), MAX_CELLS))]
    fit = Ridge.fit(x[cells], residual[cells], study.mass[cells], "continuous", blocks)
    return fit.linear_predictor(x)


def _imbalance(scored: ScoredStudy, control: np.ndarray, treated: np.ndarray) -> dict[str, float]:
    """Return what weighting would estimate from these outcomes, less their true average effect.

    "noise" is the standard deviation of that bias, if the propensity scores are right.
    """
    study = scored.study
    scores, noise = scored.difference
    own = control + study.treatment * (treated - control)
    centre = np.average(own, weights=study.mass * study.taking_part)
    terms = noise.loading * study.count * (own - centre) - scores.weight * (treated - control)
    terms /= scores.weight.sum()
    return {"bias": float(terms.sum()), "noise": standard_error_of_sum(study, terms)}
