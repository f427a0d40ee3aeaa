"""Doubly robust scores, as a weight and a weighted total for each cell.

A regression solves (Σ weight x xᵀ) β = Σ total x. Keeping the two apart, rather than dividing,
gives all three targets one form, and lets control rows count towards the effect on the treated.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.small_samples import Noise
from cre_bayes.learners.fitted import Fitted, batches, spaced


@dataclass(frozen=True)
class Scores:
    weight: np.ndarray
    total: np.ndarray
    within: np.ndarray  # the sum of squares of the rows' totals about their cell's mean
    count: np.ndarray
    cluster: np.ndarray | None


PerCell = TypeVar("PerCell", Scores, Noise)


def score_terms(
    target: str, treatment: np.ndarray, propensity: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """What multiplies a row's effect, and what multiplies its residual.

    Both are 0 for a row that could have had no other arm.
    """
    gap = treatment - propensity
    if target == "overlap":
        return gap**2, gap
    compared = gap != 0
    propensity = np.where(compared, propensity, 0.5)
    if target == "att":
        return treatment * compared, gap / (1 - propensity)
    return compared * 1.0, gap / (propensity * (1 - propensity))


@dataclass(frozen=True)
class Half:
    """One half of the study with its learner's fit, scored for a target."""

    study: Study
    predicted: np.ndarray  # the chance of treatment, from the covariates alone
    propensity: np.ndarray  # the same as it is used in the weights: balanced, unless it is known
    fitted: Fitted
    target: str
    kind: str  # "corrected", "plugin", or "given" for a user's own column
    precision: np.ndarray | float = 1.0

    @cached_property
    def scores(self) -> Scores:
        study, (weight, correction) = self.study, self._terms
        effect = self.fitted.effect if self.kind == "corrected" else self.fitted.pseudo_outcome
        total = weight * effect + correction * self.fitted.residual
        varying = weight if self.kind == "given" else correction
        within = (varying / study.count) ** 2 * study.spread
        return Scores(
            weight, total, within, study.count, study.cluster if study.clustered else None
        )

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(self.study, self._terms[1])

    @property
    def draw_count(self) -> int:
        return int(np.prod(self.fitted.posterior.shape)) if self.fitted.posterior else 1

    def at(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Draws × cells of the effect, and of the scores' totals."""
        if self.fitted.posterior is None:
            shape = (len(draws), len(self.study))
            mean = self.fitted.effect, self.scores.total
            return np.broadcast_to(mean[0], shape), np.broadcast_to(mean[1], shape)
        (weight, correction), (effect, fitted) = self._terms, self.fitted.posterior.at(draws)
        residual = self.fitted.residual + self.fitted.expected - fitted
        return effect, weight * effect + correction * residual

    def spaced_totals(self, count: int) -> Iterator[np.ndarray]:
        for draws in batches(spaced(self.draw_count, count), len(self.study)):
            yield self.at(draws)[1]

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        mass = self.study.mass * self.precision
        if self.kind == "given":
            return mass, np.zeros(len(mass))
        weight, correction = score_terms(self.target, self.study.treatment, self.propensity)
        return mass * weight, mass * correction * (self.kind == "corrected")


def joined(first: PerCell, second: PerCell) -> PerCell:
    pairs = zip(vars(first).values(), vars(second).values(), strict=True)
    return type(first)(*(None if a is None else np.concatenate([a, b]) for a, b in pairs))  # type: ignore[arg-type]
