"""The bias that the remaining imbalance implies.

Small differences in many covariates can each pass a balance table and still add up. What counts
is the imbalance in the outcome that they predict.
"""

from dataclasses import dataclass

import numpy as np

from cre_bayes.checks.overlap import chance_of_sum
from cre_bayes.data.study import Study
from cre_bayes.inference.scores import Scored
from cre_bayes.learners.features import Features
from cre_bayes.learners.fitted import spaced
from cre_bayes.learners.ridge import Ridge

MAX_ERRORS = 0.5  # a bias of half a standard error takes a 95% interval's coverage to 92%
MISMODELLED = 0.125  # the share of its own correction that an outcome model may well get wrong
BEYOND_CHANCE = 2.5  # standard deviations
MAX_CELLS = 50_000  # to learn from


@dataclass(frozen=True)
class Imbalance:
    """The weighted imbalance in a prediction, in the units of the average effect."""

    bias: float
    chance: float  # its standard deviation if the propensity scores are right

    def matters(self, standard_error: float) -> bool:
        return abs(self.bias) > max(MAX_ERRORS * standard_error, BEYOND_CHANCE * self.chance)


@dataclass(frozen=True)
class ImpliedBias:
    modelled: Imbalance  # in the learner's predictions, so that the learner corrects for it
    missed: Imbalance  # in what can still be predicted of its residuals, so that nothing does


def implied_bias(scored: Scored) -> ImpliedBias | None:
    if scored.scoring.name != "corrected":
        return None
    study, (scores, noise), unit = scored.study, scored.difference, scored.unit
    weight, correction = scores.weight, noise.loading * study.count
    effect, residual = scored.fitted.effect, scored.fitted.residual
    control = study.outcome - residual - study.taking_part * study.treatment * effect
    missed = _predictable(study, residual) / unit
    return ImpliedBias(
        _imbalance(study, weight, correction, control / unit, (control + effect) / unit),
        _imbalance(study, weight, correction, missed, missed),
    )


def _predictable(study: Study, residual: np.ndarray) -> np.ndarray:
    """What a ridge regression on the covariates and their bends finds in the residuals."""
    features, cells = Features.learn(study), np.flatnonzero(study.taking_part)
    (x, blocks), bends = features.dense_with_blocks(study.x), features.bends(study.x)
    x, blocks = np.hstack([x, bends]), np.r_[blocks, np.full(bends.shape[1], blocks.max() + 1)]
    cells = cells[spaced(len(cells), min(len(cells), MAX_CELLS))]
    fit = Ridge.fit(x[cells], residual[cells], study.mass[cells], "continuous", blocks)
    return fit.linear_predictor(x)


def _imbalance(
    study: Study,
    weight: np.ndarray,
    correction: np.ndarray,
    control: np.ndarray,
    treated: np.ndarray,
) -> Imbalance:
    """What weighting would estimate from these outcomes, less their true average effect."""
    own = control + study.treatment * (treated - control)
    centre = np.average(own, weights=study.mass * study.taking_part)
    terms = correction * (own - centre) - weight * (treated - control)
    terms /= weight.sum()
    return Imbalance(float(terms.sum()), chance_of_sum(study, terms))
