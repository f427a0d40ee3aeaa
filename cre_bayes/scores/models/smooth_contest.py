"""Which smooth part, if any, predicts held-out rows better than boosted trees and slopes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cre_bayes._utils.numerics import TINY
from cre_bayes.data.study import Study
from cre_bayes.scores.models.precision import deviation_of
from cre_bayes.scores.models.smooth import Kernel, Sample, Smooth, first_guess, left_by_slopes
from cre_bayes.scores.models.splines.part import Splines, table_of
from cre_bayes.scores.models.splines.regression import Regression, Rows
from cre_bayes.scores.models.splines.search import Search
from cre_bayes.scores.models.supervised import Stopped

PROCESS_ROWS = range(100, 100_001)
SAMPLED_ROWS = 800  # that the Gaussian process's kernel is learned from
SPLINE_ROWS = 500  # at least
SPLINE_COLUMNS = 200
FURTHER_SEARCHES = 3  # which leave out the rows in turn
OUTLYING = 6.0  # median absolute residuals, which is four deviations of normal noise
# Standard errors by which a smooth part must predict better; fewer if it has other evidence.
CLEAR = 2.0
LIKELY = 1.0
# Beyond this, what trees leave of a curve biases the effect, though a pilot's rows cannot show it.
MANY_ROWS = 10_000
WIDE_DESIGN_ROWS = 20_000  # beyond which hundreds of splines would cost far more than the trees


@dataclass(frozen=True)
class Contest:
    study: Study  # the pilot's rows
    sample: Sample  # the same, standardised
    boosted: Stopped  # with residuals in the sample's unit
    rows: int  # that the model will be fitted to

    def winner(self) -> Smooth | Splines | None:
        """Return a Gaussian process that beats boosting and slopes, or better splines."""
        if self.rows < PROCESS_ROWS.start or not self.sample.x.size:
            return None
        if self.study.has_arms and (leader := self._leader()):
            return leader
        return self._splines() if self.rows > MANY_ROWS and self._has_curves else None

    def _leader(self) -> Smooth | Splines | None:
        by_trees = np.where(self.boosted.is_held_out, self.boosted.residual, np.nan)
        process = FirstProcess.of(self.sample, self.boosted)
        if self.rows not in PROCESS_ROWS or self._lead(process.residual, by_trees) <= CLEAR:
            return self._splines() if self._splines_lead(by_trees, LIKELY) else None
        if self._splines_lead(process.residual, CLEAR):
            return self._splines()
        is_curved = self._lead(process.residual, process.without_curves()) > LIKELY
        return Smooth.learn(process.sample, process.kernel, self.rows) if is_curved else None

    def _splines(self) -> Splines:
        rows, first = self._first_search
        if self.rows > WIDE_DESIGN_ROWS or not self.study.has_arms:
            return Splines.lean(first, rows)
        part = np.arange(len(rows)) % FURTHER_SEARCHES
        further = (Search(rows.take(part != k)).run() for k in range(FURTHER_SEARCHES))
        return Splines.of([first, *further], rows)

    def _splines_lead(self, rival: np.ndarray, least: float) -> bool:
        if not self._has_curves:
            return False
        rows, first = self._first_search
        residual = np.where(self._is_searched, np.nan, rows.outcome - first.predict(rows.table))
        return self._lead(residual, rival) > least

    @property
    def _has_curves(self) -> bool:
        """Steps alone are left to the trees, which know how unsure their places are."""
        if self.rows < SPLINE_ROWS or self.sample.x.shape[1] > SPLINE_COLUMNS:
            return False
        return any(factor.is_curved for term in self._first_search[1].terms for factor in term)

    @property
    def _is_searched(self) -> np.ndarray:
        return self.study.fold != self.study.fold.min()

    @cached_property
    def _first_search(self) -> tuple[Rows, Regression]:
        x, treatment, outcome = self.sample
        rows = Rows.equally_noisy(table_of(x, treatment), outcome)
        first = Search(rows.take(self._is_searched)).run()
        deviation = deviation_of(self.study, outcome - first.predict(rows.table))
        if deviation is None:
            return rows, first
        rows = replace(rows, deviation=deviation)  # or the terms would chase the noisiest rows
        return rows, Search(rows.take(self._is_searched)).run()

    def _lead(self, residual: np.ndarray, other: np.ndarray) -> float:
        """Say by how many standard errors some residuals are smaller, in the rows that have both.

        Distances from a median are what outliers and skew sway least. It is each cluster's own,
        since a process that has seen a cluster's other rows would win by knowing its level.
        """
        both = pd.DataFrame({"own": residual, "other": other}, self.study.cluster).dropna()
        distances = (both - both.groupby(level=0).transform("median").to_numpy()).abs()
        gain = distances["other"] - distances["own"]
        return gain.mean() / max(gain.sem(), TINY) if len(gain) > 1 else 0.0


@dataclass(frozen=True)
class FirstProcess:
    """A Gaussian process before its kernel is learned, on some rows that boosting held out."""

    sample: Sample
    kernel: Kernel
    chosen: np.ndarray
    excess: np.ndarray  # taken from each of all the rows' outcomes; NaN outside the sample
    left: np.ndarray  # of the sample's outcomes, when each is held out

    @classmethod
    def of(cls, whole: Sample, boosted: Stopped) -> "FirstProcess":
        chosen = np.argsort(~boosted.is_held_out, kind="stable")[:SAMPLED_ROWS]
        sample = Sample(*(each[chosen] for each in whole))
        kernel, left = first_guess(sample)
        excess = np.full(len(whole.outcome), np.nan)
        excess[chosen] = _outlying(left, boosted.residual[chosen])
        if excess[chosen].any():  # or the kernel would fit those rows
            sample = sample._replace(outcome=sample.outcome - excess[chosen])
            kernel, left = first_guess(sample)
        return cls(sample, kernel, chosen, excess, left)

    @property
    def residual(self) -> np.ndarray:
        return self._in_all_rows(self.left)

    def without_curves(self) -> np.ndarray:
        return self._in_all_rows(left_by_slopes(self.sample, self.kernel))

    def _in_all_rows(self, left: np.ndarray) -> np.ndarray:
        residual = self.excess.copy()
        residual[self.chosen] += left
        return residual


def _outlying(by_process: np.ndarray, by_trees: np.ndarray) -> np.ndarray:
    """Return the part of each row's residual that is far out under both models."""
    residuals = np.array([by_process, by_trees])
    limit = OUTLYING * np.median(np.abs(residuals), axis=1).min()
    excess = residuals - residuals.clip(-limit, limit)
    return np.median([*excess, np.zeros(len(by_trees))], axis=0)
