"""The bias that the remaining imbalance implies.

Small differences in many covariates can each pass a balance table and still add up. What counts
is the imbalance in the outcome that they predict.
"""

from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.scores import Scored
from cre_bayes.learners.prognosis import from_other_half
from cre_bayes.parallel import Runner

MAX_ERRORS = 0.5  # a bias of half a standard error takes a 95% interval's coverage to 92%
BEYOND_CHANCE = 2.5  # standard deviations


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


def implied_bias(everyone: Scored, seed: int, runner: Runner) -> ImpliedBias | None:
    if everyone.halves[0].scoring.name != "corrected":
        return None
    study, (scores, noise) = everyone.study, everyone.difference
    # A small change in a log ratio is the change in the difference, over the mean outcome.
    unit = np.average(study.outcome, weights=study.mass) if study.about.ratio else 1.0
    weight, correction = scores.weight, noise.loading * study.count
    effect, residual = everyone.fitted("effect"), everyone.fitted("residual")
    control = study.outcome - residual - study.taking_part * study.treatment * effect
    missed = from_other_half(study, residual, "continuous", seed, runner)
    return ImpliedBias(
        _imbalance(study, weight, correction, control / unit, (control + effect) / unit),
        _imbalance(study, weight, correction, *(missed / unit)),
    )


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
    by_unit = np.bincount(study.cluster, terms) if study.clustered else terms / np.sqrt(study.count)
    return Imbalance(float(terms.sum()), float(np.linalg.norm(by_unit)))
