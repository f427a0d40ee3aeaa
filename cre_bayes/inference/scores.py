"""Doubly robust scores, as a weight and a weighted total for each cell.

A regression solves (Σ weight x xᵀ) β = Σ total x. Keeping the two apart, rather than dividing,
gives all three targets one form, and lets control rows count towards the effect on the treated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from cre_bayes.data.study import Study, concatenate
from cre_bayes.inference.scorings import Scoring
from cre_bayes.inference.small_samples import Noise
from cre_bayes.learners.fitted import Fitted, batches, spaced
from cre_bayes.rules.rule import Columns, Rule, holds

# In each arm, inside a rule and outside it. With fewer, no error can be estimated.
MIN_ROWS, MIN_CLUSTERS = 5, 3


@dataclass(frozen=True)
class Scores:
    weight: np.ndarray
    total: np.ndarray
    within: np.ndarray  # the sum of squares of the rows' totals about their cell's mean
    count: np.ndarray
    cluster: np.ndarray | None


@dataclass(frozen=True)
class Half:
    """One half of the study with its learner's fit, and the way to score it."""

    study: Study
    predicted: np.ndarray  # the chance of treatment, from the covariates alone
    propensity: np.ndarray  # the same as it is used in the weights: balanced, unless it is known
    fitted: Fitted
    scoring: Scoring
    precision: np.ndarray  # 1 / each row's noise variance, relative; all 1 without heavy tails

    @cached_property
    def scores(self) -> Scores:
        study, (weight, correction) = self.study, self._terms
        total = weight * self.scoring.effect(self.fitted) + correction * self.fitted.residual
        within = (self._outcome[0] / study.count) ** 2 * study.spread
        return Scores(
            weight, total, within, study.count, study.cluster if study.clustered else None
        )

    @cached_property
    def noise(self) -> Noise:
        return Noise.of(self.study, *self._outcome, self.precision)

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

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        weight, correction = self.scoring.terms(self.study.treatment, self.propensity)
        mass = self.study.mass * (self.precision if self.scoring.by_precision else 1)
        return mass * weight, mass * correction

    @cached_property
    def _outcome(self) -> tuple[np.ndarray, np.ndarray]:
        return self.scoring.outcome_noise(*self._terms, self.fitted)


@dataclass(frozen=True)
class Scored:
    """The rows of one half or of both, in that order, with their scores."""

    halves: Sequence[Half]

    @cached_property
    def study(self) -> Study:
        return concatenate([half.study for half in self.halves])

    @cached_property
    def scores(self) -> Scores:
        return _joined([half.scores for half in self.halves])

    @cached_property
    def noise(self) -> Noise:
        return _joined([half.noise for half in self.halves])

    @cached_property
    def columns(self) -> Columns:
        variables = self.study.about.variables
        return dict(zip(variables, np.ascontiguousarray(self.study.x.T), strict=True))

    @property
    def modifiers(self) -> Columns:
        variables = (self.study.about.variables[j] for j in self.study.about.modifiers)
        return {variable: self.columns[variable] for variable in variables}

    def fitted(self, name: str) -> np.ndarray:
        return np.concatenate([getattr(half.fitted, name) for half in self.halves])

    def spaced_totals(self, count: int) -> Iterator[np.ndarray]:
        """The scores' totals under each of so many posterior draws, in batches."""
        for batch in batches(np.arange(count), len(self.study)):
            parts = [half.at(spaced(half.draw_count, count)[batch])[1] for half in self.halves]
            yield np.hstack(parts)

    def masks(self, rules: Sequence[Rule]) -> np.ndarray:
        """Cells × rules."""
        found = np.array([holds(rule, self.columns) for rule in rules], bool)
        return found.reshape(len(rules), len(self.study)).T

    def enough(self, cells: np.ndarray) -> bool:
        return enough_rows(self.study, cells, self.halves[0].scoring.compares_arms)

    def estimable(self, masks: np.ndarray) -> bool:
        return all(self.enough(mask) and self.enough(~mask) for mask in masks.T)


def enough_rows(study: Study, cells: np.ndarray, in_each_arm: bool) -> bool:
    cells = cells & study.compared
    groups = [cells & (study.treatment == arm) for arm in (0, 1)] if in_each_arm else [cells]
    return all(
        study.count @ group >= MIN_ROWS
        and (not study.clustered or len(np.unique(study.cluster[group])) >= MIN_CLUSTERS)
        for group in groups
    )


PerCell = TypeVar("PerCell", Scores, Noise)


def _joined(parts: list[PerCell]) -> PerCell:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*(None if each[0] is None else np.concatenate(each) for each in fields))  # type: ignore[arg-type]
