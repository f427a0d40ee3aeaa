"""Boosted trees that say what a Bayesian learner needs: trees, a smooth part, a model of noise."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import TINY
from cre_bayes.data.study import Study
from cre_bayes.scores.models.linear_terms import LinearTerms
from cre_bayes.scores.models.link import is_measurement
from cre_bayes.scores.models.precision import deviation_of, has_unequal_noise
from cre_bayes.scores.models.smooth import Sample, Smooth, first_guess, left_by_slopes
from cre_bayes.scores.models.splines.part import Splines, table_of
from cre_bayes.scores.models.splines.regression import Rows
from cre_bayes.scores.models.splines.search import Search
from cre_bayes.scores.models.supervised import Problem, Stopped, beyond_slopes

PILOT_ROWS = 5_000
MOST_ROUNDS = 250
MOST_TIMES = 5
AFFORDABLE = 4e7  # trees × cells
PROCESS_ROWS = range(100, 100_001)
SAMPLED_ROWS = 800  # that the Gaussian process's kernel is learned from
SPLINE_ROWS = range(500, 20_001)
SPLINE_COLUMNS = 200
FURTHER_SEARCHES = 3  # which leave out the rows in turn
OUTLYING = 6.0  # median absolute residuals, which is four deviations of normal noise
# Standard errors by which a smooth part must predict better. A curved term is evidence already.
CLEAR = 2.0
LIKELY = 1.0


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
        """A Gaussian process that beats boosting and slopes on new rows, or better splines."""
        study = self.study
        is_suited = is_measurement(study) and study.has_arms and len(study) in PROCESS_ROWS
        if not (self.may_smooth and is_suited and self._sample.x.size):
            return None
        by_trees = np.where(self._boosted.is_held_out, self._boosted.residual, np.nan)
        by_trees /= study.outcome.std()
        chosen = np.argsort(np.isnan(by_trees), kind="stable")[:SAMPLED_ROWS]
        sample = Sample(*(each[chosen] for each in self._sample))
        start, residual = first_guess(sample)
        excess = _outlying(residual, self._boosted.residual[chosen] / study.outcome.std())
        if excess.any():  # or the kernel would fit those rows
            sample = sample._replace(outcome=sample.outcome - excess)
            start, residual = first_guess(sample)

        def in_every_row(residual: np.ndarray) -> np.ndarray:
            whole = np.full_like(by_trees, np.nan)
            whole[chosen] = residual + excess
            return whole

        by_process = in_every_row(residual)
        if self._lead(by_process, by_trees) <= CLEAR:
            return self._splines(by_trees, LIKELY)
        if splines := self._splines(by_process, CLEAR):
            return splines
        is_curved = self._lead(by_process, in_every_row(left_by_slopes(sample))) > CLEAR
        return Smooth.learn(sample, start, len(study)) if is_curved else None

    def _splines(self, rival: np.ndarray, least_lead: float) -> Splines | None:
        """Return splines if they curve, and leave smaller held-out residuals than a rival's."""
        x, treatment, outcome = self._sample
        if len(self.study) not in SPLINE_ROWS or x.shape[1] > SPLINE_COLUMNS:
            return None
        rows = Rows.equally_noisy(table_of(x, treatment), outcome)
        is_held_out = self._study.fold == self._study.fold.min()
        first = Search(rows.take(~is_held_out)).run()
        deviation = deviation_of(self._study, outcome - first.predict(rows.table))
        if deviation is not None:  # or the terms would chase the noisiest rows
            rows = replace(rows, deviation=deviation)
            first = Search(rows.take(~is_held_out)).run()
        if not any(factor.is_curved for term in first.terms for factor in term):
            return None  # steps are the trees' own, and trees know how unsure their places are
        residual = np.where(is_held_out, outcome - first.predict(rows.table), np.nan)
        if self._lead(residual, rival) <= least_lead:
            return None
        part = np.arange(len(x)) % FURTHER_SEARCHES
        further = (Search(rows.take(part != k)).run() for k in range(FURTHER_SEARCHES))
        return Splines.of([first, *further], rows)

    def _lead(self, residual: np.ndarray, other: np.ndarray) -> float:
        """Say by how many standard errors some residuals are smaller, in the rows that have both.

        Distances from a median are what outliers and skew sway least. It is each cluster's own,
        since a process that has seen a cluster's other rows would win by knowing its level.
        """
        both = pd.DataFrame({"own": residual, "other": other}, self._study.cluster).dropna()
        distances = (both - both.groupby(level=0).transform("median").to_numpy()).abs()
        gain = distances["other"] - distances["own"]
        return gain.mean() / max(gain.sem(), TINY) if len(gain) > 1 else 0.0

    @cached_property
    def _study(self) -> Study:
        cells = np.flatnonzero(self.study.taking_part)
        return self.study.take(cells[spaced(len(cells), min(len(cells), PILOT_ROWS))])

    @cached_property
    def _sample(self) -> Sample:
        own = self._study
        outcome = (own.outcome - self.study.outcome.mean()) / self.study.outcome.std()
        return Sample(self.terms.covariates(own).astype(float), own.treatment, outcome)

    @cached_property
    def _boosted(self) -> Stopped:
        problem = Problem.of_outcome(self._study).with_treatment(self._study.treatment)
        return beyond_slopes(problem, MOST_ROUNDS)


def _outlying(by_process: np.ndarray, by_trees: np.ndarray) -> np.ndarray:
    """Return the part of each row's residual that is far out under both models."""
    residuals = np.array([by_process, by_trees])
    limit = OUTLYING * np.median(np.abs(residuals), axis=1).min()
    excess = residuals - residuals.clip(-limit, limit)
    return np.median([*excess, np.zeros(len(by_trees))], axis=0)
