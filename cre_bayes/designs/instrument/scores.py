"""A binary instrument: effects in compliers, as its effect on the outcome over that on uptake.

With doubly robust scores for both, the effects xᵀβ solve Σ x (gained - took xᵀβ) = 0 (Frölich 2007;
Tan 2006). So a group that only takes the treatment up more often has the same effect as the rest.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from cre_bayes._utils.numerics import NEAR_CERTAIN, ROUNDING, TINY_ERROR
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scored_study import ScoreDraws, ScoredStudy
from cre_bayes.inference.small_samples import Noise
from cre_bayes.inference.within_sites import regressed

LEAST_COMPLIANCE = 0.2  # of the mean: a model's prediction may be smaller, or negative


@dataclass(frozen=True)
class ScoredCompliers(ScoredStudy):
    uptake: ScoredStudy = field(kw_only=True)

    @cached_property
    def scores(self) -> Scores:
        """The scores, which are exact at the overall effect and have positive weights."""
        weight = self.difference[0].weight * self._compliance
        weight *= self.population.sum() / weight.sum()
        total = weight * self._overall + self.sums[0] - self._overall * self.sums[1]
        return replace(self.difference[0], weight=weight, total=total)

    @cached_property
    def noise(self) -> Noise:
        residual = self.fitted.residual - self._overall * self.uptake.fitted.residual
        return Noise.of(self.study, self.terms[1], residual, self.precision)

    @property
    def has_arm_means(self) -> bool:
        return False

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        return self._effect(self.fitted.pseudo_outcome, self.uptake.fitted.pseudo_outcome)

    @property
    def held_out_effect(self) -> np.ndarray:
        return self._effect(self.fitted.effect, self.uptake.fitted.effect)

    @property
    def unit(self) -> float:
        return float(self.population.sum() / self.difference[0].weight.sum())

    def overlap_weighted(self, by_precision: bool = True) -> Self:
        uptake = replace(self.uptake.overlap_weighted(by_precision), precision=self.precision)
        return replace(super().overlap_weighted(by_precision), uptake=uptake)

    def project(self, design: np.ndarray) -> Projection:
        design = np.asarray(design, float)
        gained, took = self.sums
        scores = replace(self.difference[0], weight=took, total=gained)
        fit = regressed(self, scores, self.noise, design)
        return fit._replace(weakness=self._weakness(scores, design, fit))

    @property
    def population(self) -> np.ndarray:
        return self.sums[1]

    members = population

    @cached_property
    def sums(self) -> list[np.ndarray]:
        return [self.sign * each.difference[0].total for each in (self, self.uptake)]

    def solve(
        self, design: np.ndarray, weight: np.ndarray, sums: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """Solve by one Newton step from `near`.

        The limits then allow for the denominator's error.
        """
        gained, took = sums
        fitted = design @ near
        weight = took.mean(axis=0)[None]
        return super().solve(design, weight, ((weight - took) * fitted + gained)[None], near)

    def at(self, draws: np.ndarray) -> ScoreDraws:
        own = super().at(draws)
        uptake = self.uptake.at(draws)
        totals = [self.sign * each.totals[0] for each in (own, uptake)]
        return ScoreDraws(self._effect(own.effect, uptake.effect), totals)

    @cached_property
    def by_run(self) -> np.ndarray:
        assert self.fitted.runs is not None
        gained = np.array([self._total(*own) for own in zip(*self.fitted.runs, strict=True)])
        return self.on_scale(self.sign * gained, self.sign * self.uptake.by_run)

    def enough(self, cells: np.ndarray) -> bool:
        return self.population @ cells > 0 and super().enough(cells)

    @cached_property
    def sign(self) -> float:
        """The direction in which the instrument moves uptake: 1 or -1."""
        return -1.0 if self.uptake.difference[0].total.sum() < 0 else 1.0

    def on_scale(self, *sums: np.ndarray) -> np.ndarray:
        return self.scores.weight * self._overall + sums[0] - self._overall * sums[1]

    def _effect(self, gained: np.ndarray, took: np.ndarray) -> np.ndarray:
        return self._overall + self.sign * (gained - self._overall * took) / self._compliance

    def _weakness(self, scores: Scores, design: np.ndarray, fit: Projection) -> np.ndarray:
        """Return the denominators' relative errors, and their correlations with the estimates.

        An alpha compares two ratios, inside a rule and outside, and has the weaker's error.
        """
        plain = replace(self.difference[0], total=scores.weight)
        noise = scores.weight - plain.weight * (design @ regress(plain, design).coefficients)
        terms = regress(scores, design).pull * noise[:, None]
        sides = [terms * design, terms * (1 - design)]
        if scores.cluster is not None:
            sides = [np.transpose([np.bincount(scores.cluster, v) for v in s.T]) for s in sides]
        errors = np.max([standard_errors(each) for each in sides], axis=0).clip(ROUNDING)
        correlation = (
            (sides[0] * fit.hc0).sum(axis=0) / errors / standard_errors(fit.hc0).clip(TINY_ERROR)
        )
        if design.shape[1] > 1:
            correlation = np.zeros(len(errors))
        return np.array([errors, correlation])

    @cached_property
    def _overall(self) -> float:
        return float(self.sums[0].sum() / max(self.sums[1].sum(), ROUNDING))

    @cached_property
    def _compliance(self) -> np.ndarray:
        predicted = self.sign * self.uptake.fitted.pseudo_outcome
        return predicted.clip(LEAST_COMPLIANCE * max(self.unit, NEAR_CERTAIN))
