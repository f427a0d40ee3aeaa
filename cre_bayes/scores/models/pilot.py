"""Boosted trees that say what a Bayesian learner needs: trees, a smooth part, a model of noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes.data.study import Study
from cre_bayes.scores.models.linear_terms import LinearTerms
from cre_bayes.scores.models.link import is_measurement
from cre_bayes.scores.models.precision import has_unequal_noise
from cre_bayes.scores.models.smooth import Sample, Smooth
from cre_bayes.scores.models.smooth_contest import Contest
from cre_bayes.scores.models.splines.part import Splines
from cre_bayes.scores.models.supervised import Problem, Stopped, beyond_slopes

PILOT_ROWS = 5_000
MOST_ROUNDS = 250
MOST_TIMES = 5
AFFORDABLE = 4e7  # trees × cells


@dataclass(frozen=True)
class Pilot:
    study: Study  # the rows that the model is fitted to
    terms: LinearTerms
    may_smooth: bool

    def trees(self, least: int) -> int:
        """Choose as many trees as boosting takes rounds, from `least` to a few times that."""
        most = int(min(MOST_TIMES * least, AFFORDABLE / len(self.study)))
        if most <= least or isinstance(self.smooth, Splines):  # which leave the trees little
            return least
        return int(np.clip(self._boosted.rounds, least, most))

    @property
    def has_unequal_noise(self) -> bool:
        return has_unequal_noise(self._study, self._boosted.residual)

    @cached_property
    def smooth(self) -> Smooth | Splines | None:
        study = self.study
        if not (self.may_smooth and is_measurement(study)):
            return None
        unit = study.outcome.std()
        own = self._study
        outcome = (own.outcome - study.outcome.mean()) / unit
        arms = self.terms.arms(own.treatment)
        sample = Sample(self.terms.covariates(own).astype(float), arms, outcome)
        boosted = self._boosted._replace(residual=self._boosted.residual / unit)
        return Contest(own, sample, boosted, len(study)).winner()

    @cached_property
    def _study(self) -> Study:
        cells = np.flatnonzero(self.study.taking_part)
        return self.study.take(cells[spaced(len(cells), min(len(cells), PILOT_ROWS))])

    @cached_property
    def _boosted(self) -> Stopped:
        problem = Problem.of_outcome(self._study).with_treatment(self._study.treatment)
        return beyond_slopes(problem, MOST_ROUNDS)
