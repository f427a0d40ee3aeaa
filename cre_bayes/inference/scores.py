"""Doubly robust scores, as a weight and a weighted total for each cell.

A regression solves (Σ weight x xᵀ) β = Σ total x. Keeping the two apart, rather than dividing,
gives all three targets one form, and lets control rows count towards the effect on the treated.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.data.study import Study, concatenate
from cre_bayes.inference import ratios
from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.scorings import Scoring
from cre_bayes.inference.small_samples import Noise
from cre_bayes.learners.fitted import Fitted, batches, spaced
from cre_bayes.rules.rule import Columns, Rule, holds

# In each arm, inside a rule and outside it. With fewer, no error can be estimated.
MIN_ROWS, MIN_CLUSTERS = 5, 3


@dataclass(frozen=True)
class Half:
    """One half of the study with its learner's fit, and the way to score it."""

    study: Study
    predicted: (
        np.ndarray
    )  # the chance of treatment, or the expected dose, from the covariates alone
    propensity: np.ndarray  # the same as it is used in the weights: balanced, unless it is known
    fitted: Fitted
    scoring: Scoring
    precision: np.ndarray  # 1 / each row's noise variance, relative; all 1 without heavy tails
    cost: np.ndarray | float = 0.0  # taken from each row's effect

    @cached_property
    def difference(self) -> tuple[Scores, Noise]:
        """The scores of the arms' difference, whatever the study's scale."""
        study, fitted, (weight, correction) = self.study, self.fitted, self._terms
        total = weight * (self.scoring.effect(fitted) - self.cost) + correction * fitted.residual
        loading, residual = self.scoring.outcome_noise(weight, correction, fitted)
        within = (loading / study.count) ** 2 * study.spread
        cluster, precision = study.cluster if study.clustered else None, self.precision
        if study.about.ratio:  # rare events are then no noisier than they look
            risk = self._risk
            precision = 1 / (risk * (1 - risk.clip(max=0.9) * (study.about.family == "binary")))
        noise = Noise.of(study, loading, residual, precision)
        return Scores(weight, total, within, study.count, cluster), noise

    @cached_property
    def control(self) -> np.ndarray:
        """The totals for the outcome without treatment."""
        return self._control(self.fitted.effect, self.fitted.residual)

    @property
    def scores(self) -> Scores:
        """On the study's scale. For ratios they are exact near the half's overall ratio."""
        return self._on_scale[0]

    @property
    def noise(self) -> Noise:
        return self._on_scale[1]

    @property
    def draw_count(self) -> int:
        return int(np.prod(self.fitted.posterior.shape)) if self.fitted.posterior else 1

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        """What rules are proposed from."""
        if not self.study.about.ratio:
            return self.fitted.pseudo_outcome
        return ratios.predicted_log_ratio(self._untreated, self.fitted.effect, self._mean)

    def at(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Draws × cells of the effect, of the difference's totals, and for ratios the control's."""
        (weight, correction), ratio = self._terms, self.study.about.ratio
        if self.fitted.posterior is None:
            spread = partial(np.broadcast_to, shape=(len(draws), len(self.study)))
            total = spread(self.difference[0].total)
            return spread(self.fitted.effect), total, spread(self.control) if ratio else None
        effect, fitted = self.fitted.posterior.at(draws)
        residual = self.fitted.residual + self.fitted.expected - fitted
        total = weight * (effect - self.cost) + correction * residual
        if not ratio:
            return effect, total, None
        untreated = fitted - (self.study.treatment == 1) * effect
        log_ratio = ratios.predicted_log_ratio(untreated, effect, self._mean)
        return log_ratio, total, self._control(effect, residual)

    def totals(self, draws: np.ndarray) -> np.ndarray:
        """Draws × cells of the totals of `scores`."""
        _, total, control = self.at(draws)
        if control is None:
            return total
        overall = self._overall
        return self.scores.weight * overall + ratios.residual(control, total, overall)

    def _control(self, effect: np.ndarray, residual: np.ndarray) -> np.ndarray:
        (weight, correction), study = self._terms, self.study
        untreated = study.outcome - residual - (study.treatment == 1) * effect
        return weight * untreated - correction * residual * (study.treatment == 0)

    @cached_property
    def _on_scale(self) -> tuple[Scores, Noise]:
        if not self.study.about.ratio:
            return self.difference
        # Discovery needs positive weights, so the events' expected numbers stand in for them.
        scores, weight = self.difference[0], self._terms[0] * self._risk
        slope = ratios.slope(self.control, scores.total, self._overall).sum()
        weight *= max(slope / weight.sum(), 0.05)
        return ratios.linearised(*self.difference, self.control, self._overall, weight)

    @cached_property
    def _overall(self) -> np.ndarray:
        """The half's log ratio, for each cell. Half an event in each arm keeps it finite."""
        scores, control = self.difference[0], self.control.sum()
        least = scores.weight.sum() / (self.study.count @ self.study.exposure) / 2
        ratio = max(control + scores.total.sum(), least) / max(control, least)
        return np.full(len(self.study), np.log(ratio))

    @cached_property
    def _untreated(self) -> np.ndarray:
        fitted = self.fitted
        own = self.study.outcome - fitted.residual if fitted.expected is None else fitted.expected
        return own - (self.study.treatment == 1) * fitted.effect

    @cached_property
    def _risk(self) -> np.ndarray:
        return ratios.positive(self._untreated + self.fitted.effect / 2, self._mean)

    @cached_property
    def _mean(self) -> float:
        return float(np.average(self.study.outcome, weights=self.study.mass)) or 1.0

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        weight, correction = self.scoring.terms(self.study.treatment, self.propensity)
        mass, part = self.study.mass, self.study.taking_part
        if self.scoring.by_precision:
            mass = mass * self.precision * part
        # A bystander belongs to the population, but has no outcome to correct its prediction.
        return mass * np.where(part, weight, 1), mass * correction * part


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
    def difference(self) -> tuple[Scores, Noise]:
        if not self.study.about.ratio:
            return self.scores, self.noise
        scores, noises = zip(*(half.difference for half in self.halves), strict=True)
        return _joined(list(scores)), _joined(list(noises))

    @cached_property
    def control(self) -> np.ndarray:
        return np.concatenate([half.control for half in self.halves])

    @property
    def has_arms(self) -> bool:
        """Whether `control` means anything."""
        return self.halves[0].scoring.compares_arms and not self.study.about.roles.continuous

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
            parts = [half.totals(spaced(half.draw_count, count)[batch]) for half in self.halves]
            yield np.hstack(parts)

    def masks(self, rules: Sequence[Rule]) -> np.ndarray:
        """Cells × rules."""
        found = np.array([holds(rule, self.columns) for rule in rules], bool)
        return found.reshape(len(rules), len(self.study)).T

    def enough(self, cells: np.ndarray) -> bool:
        if self.study.about.ratio:
            control, difference = self.control @ cells, self.difference[0].total @ cells
            if min(control, control + difference) <= 0:
                return False
        return enough_rows(self.study, cells, self.halves[0].scoring.compares_arms)

    def estimable(self, masks: np.ndarray) -> bool:
        return all(self.enough(mask) and self.enough(~mask) for mask in masks.T)


def enough_rows(study: Study, cells: np.ndarray, in_each_arm: bool) -> bool:
    cells = cells & study.compared
    groups = [cells & (study.arm == arm) for arm in study.arms] if in_each_arm else [cells]
    if study.about.roles.continuous and len(np.unique(study.treatment[cells])) < 2:
        return False
    return all(
        study.count @ group >= MIN_ROWS * (1 + study.about.roles.continuous)
        and not (study.about.ratio and study.events @ group < MIN_EVENTS - 0.5)
        and (not study.clustered or len(np.unique(study.cluster[group])) >= MIN_CLUSTERS)
        for group in groups
    )


PerCell = TypeVar("PerCell", Scores, Noise)


def _joined(parts: list[PerCell]) -> PerCell:
    fields = zip(*(vars(part).values() for part in parts), strict=True)
    return type(parts[0])(*(None if each[0] is None else np.concatenate(each) for each in fields))  # type: ignore[arg-type]
