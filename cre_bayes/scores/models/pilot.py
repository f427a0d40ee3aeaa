"""Boosted trees that say what a Bayesian learner needs: trees, a smooth part, a model of noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes.data.study import Study
from cre_bayes.scores.models.precision import has_unequal_noise
from cre_bayes.scores.models.smooth import Sample, Smooth, first_guess
from cre_bayes.scores.models.supervised import CHECK_EVERY, Problem, Stopped, beyond_slopes

PILOT_ROWS = 5_000
MOST_ROUNDS = 250
MOST_TIMES = 5
AFFORDABLE = 4e7  # trees × cells
SMOOTH_ROWS = range(100, 100_001)
SAMPLED_ROWS = 800  # that the smooth part's kernel is learned from
CLEAR = 2.0  # standard errors by which it must predict better


@dataclass(frozen=True)
class Pilot:
    study: Study  # the rows that the model is fitted to

    def trees(self, least: int) -> int:
        """Choose as many trees as boosting takes rounds, from `least` to a few times that."""
        most = int(min(MOST_TIMES * least, AFFORDABLE / len(self.study)))
        return least if most <= least else int(np.clip(self._boosted[0].rounds, least, most))

    @property
    def has_unequal_noise(self) -> bool:
        return has_unequal_noise(self.study.take(self._cells), self._boosted[1])

    def smooth(self, x: np.ndarray, unit: float) -> Smooth | None:
        """Learn a smooth part on the columns `x`, if a rough one beats boosting on held-out rows.

        `unit` is that of the model's outcome.
        """
        study = self.study
        if len(study) not in SMOOTH_ROWS or not x.size or self._boosted[0].rounds <= CHECK_EVERY:
            return None
        by_trees = self._boosted[0].residual / unit
        chosen = np.argsort(np.isnan(by_trees), kind="stable")[:SAMPLED_ROWS]
        rows = self._cells[chosen]
        outcome = (study.outcome[rows] - study.outcome.mean()) / unit
        sample = Sample(x[rows].astype(float), study.treatment[rows], outcome)
        start, by_process = first_guess(sample)
        gain = by_trees[chosen] ** 2 - by_process**2
        gain = gain[~np.isnan(gain)]
        is_better = gain.mean() > CLEAR * gain.std() / np.sqrt(len(gain))
        return Smooth.learn(sample, start, len(study)) if is_better else None

    @cached_property
    def _cells(self) -> np.ndarray:
        cells = np.flatnonzero(self.study.taking_part)
        return cells[spaced(len(cells), min(len(cells), PILOT_ROWS))]

    @cached_property
    def _boosted(self) -> tuple[Stopped, np.ndarray]:
        sample = self.study.take(self._cells)
        problem = Problem.of_outcome(sample).with_treatment(sample.treatment)
        return beyond_slopes(problem, MOST_ROUNDS)
