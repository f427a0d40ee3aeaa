"""A panel: effects on the treated, by doubly robust differences in differences.

Each cohort is compared in each period with the units not yet treated (Sant'Anna and Zhao 2020;
Callaway and Sant'Anna 2021). Rules are compared within those strata, so a covariate that only
predicts a longer exposure is no modifier.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes.data.study import Study
from cre_bayes.designs.panel.records import Changes
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores, within_strata
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.formulas import ScoreFormula
from cre_bayes.scores.models.balancing import balanced_scores
from cre_bayes.scores.models.features import Features, Scaler
from cre_bayes.scores.models.fitted import Fitted
from cre_bayes.scores.models.propensity import LEAST_PROBABILITY, Propensity
from cre_bayes.scores.models.ridge import left_out_residuals

BOUNDS = LEAST_PROBABILITY, 0.995  # of the probability of being in the cohort


class ScoredChanges(ScoredStudy):
    @cached_property
    def scores(self) -> Scores:
        scores = self.difference[0]
        return replace(scores, total=scores.total - scores.weight * self._excess(scores.total))

    @property
    def has_arm_means(self) -> bool:
        return False

    @property
    def strata(self) -> np.ndarray:
        return self.study.record_as(Changes).stratum

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        effect = self.fitted.pseudo_outcome
        return effect - self._excess(self.difference[0].weight * effect)

    def project(self, design: np.ndarray) -> Projection:
        scores, noise = self.difference
        inner, excess = within_strata(design, self.strata, scores.weight, scores.total)
        fit = Projection.of(
            replace(scores, total=scores.total - scores.weight * excess), noise, inner
        )
        if not excess.any():
            return fit
        treated = self.strata[(self.study.treatment == 1) & np.any(design, axis=1)]
        kept = max(len(treated) - len(np.unique(treated)) + 1, 1) / len(treated)
        return fit._replace(hc3=fit.hc3 / np.sqrt(kept))  # each stratum's mean was fitted too

    @cached_property
    def placebo(self) -> "ScoredChanges | None":
        """The changes before the start, scored by the linear trends and the balancing alone."""
        study = self.study.record_as(Changes).placebo
        if study is None:
            return None
        study = without_trends(study)
        zeros = np.zeros(len(study))
        balanced = balanced_in_strata(study, np.full(len(study), 0.5))
        fitted = Fitted(zeros, study.outcome, zeros)
        return ScoredChanges(study, balanced, fitted, ScoreFormula("att"), np.ones(len(study)))

    def by_period(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield each stratum's cells, its lags, and its departures less their linear trends."""
        x = _standardised(self.study)
        spans = self.study.record_as(Changes).spans
        for cells, (lags, departures) in zip(_cells_by_stratum(self.study), spans, strict=True):
            if len(lags) > 1:
                controls = self.study.treatment[cells] == 0
                departures = left_out_residuals(x[cells], departures, controls)
            yield cells, lags, departures

    def on_scale(self, *sums: np.ndarray) -> np.ndarray:
        return sums[0] + self.scores.total - self.difference[0].total

    def _excess(self, total: np.ndarray) -> np.ndarray:
        """Return how far the mean in each cell's stratum exceeds the overall one."""
        weight = self.difference[0].weight
        sizes, sums = (np.bincount(self.strata, each) for each in (weight, total))
        return np.where(sizes > 0, sums / sizes.clip(TINY) - sums.sum() / sizes.sum(), 0)[
            self.strata
        ]


def without_trends(study: Study) -> Study:
    """Take out what trees would learn slowly: each stratum's linear trends by covariate."""
    x = _standardised(study)
    change = study.outcome.copy()
    for cells in _cells_by_stratum(study):
        change[cells] = left_out_residuals(x[cells], change[cells], study.treatment[cells] == 0)
    return replace(study, outcome=change)


def balanced_in_strata(study: Study, probability: np.ndarray) -> np.ndarray:
    """Return scores that weight each stratum's controls to resemble its own cohort."""
    balanced = np.empty(len(study))
    for cells in _cells_by_stratum(study):
        own = probability[cells]
        balanced[cells] = balanced_scores(study.take(cells), Propensity(own, own, BOUNDS))
    return balanced


def _standardised(study: Study) -> np.ndarray:
    x = Features.learn(study).dense(study.x)
    return Scaler.learn(x, study.mass).apply(x).astype(float)


def _cells_by_stratum(study: Study) -> list[np.ndarray]:
    stratum = study.record_as(Changes).stratum
    order = np.argsort(stratum, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(stratum[order])) + 1)
