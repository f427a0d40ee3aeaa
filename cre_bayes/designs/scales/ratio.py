"""Ratios of the arms' expected outcomes, from a doubly robust score for each arm.

With the scores Γ0 and Γ1, the log ratio xᵀβ solves Σ x (Γ1 - (Γ0 + Γ1) expit(xᵀβ)) = 0. That is a
logistic regression of the arm among the events, so swapping the arms inverts every ratio. Around a
solution the equation is linear, and takes the (weight, total) form of every other score.

Here `control` is Γ0, and `difference` is Γ1 - Γ0.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes._utils.numerics import SOLVED, nonzero
from cre_bayes.data import limits
from cre_bayes.data.columns.outcomes import Outcome
from cre_bayes.data.columns.profile import ColumnProfile
from cre_bayes.data.study import Study
from cre_bayes.designs.scales.difference import Scale, ScaleWords
from cre_bayes.inference.mixtures import LinkModel, MeanLink, Means, inverse_probability_weights
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.scored_study import ScoreDraws, ScoredStudy
from cre_bayes.inference.small_samples import Noise
from cre_bayes.inference.within_sites import regressed

MAX_LOG_RATIO = 8.0
MAX_STEPS = 40
LEAST_RISK = 0.05  # of the mean: a model's prediction may be smaller, or negative


class ScoredRatios(ScoredStudy):
    multiplies = True
    link = MeanLink(np.log, np.positive, np.inf)

    @property
    def scores(self) -> Scores:
        """The scores of the log ratio, which are exact near the overall ratio."""
        return self._linearised[0]

    @property
    def noise(self) -> Noise:
        return self._linearised[1]

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        return predicted_log_ratio(self._untreated, self._effect, self.unit)

    @cached_property
    def unit(self) -> float:
        return nonzero(np.average(self.study.outcome, weights=self.study.mass))

    def project(self, design: np.ndarray) -> Projection:
        design = np.asarray(design, float)
        scores, noise = self.difference
        fitted = log_ratios(self.control, scores.total, design)
        weight = slope(self.control, scores.total, fitted)
        return regressed(self, *linearised(scores, noise, self.control, fitted, weight), design)

    def link_model(self, cells: np.ndarray) -> LinkModel:
        def moments(link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return (mean := np.exp(link)), mean

        # In units of its mean, an outcome counts for as much as one event.
        outcome = self.study.outcome[cells] / self.unit
        share = min(self.study.occurrences.sum() / self.study.rows, 1)
        weight = share * inverse_probability_weights(self.study, self.terms[1], cells)
        return LinkModel(outcome, weight, moments, lambda _: Means())

    @property
    def population(self) -> np.ndarray:
        """The events expected without treatment, which ratios average over."""
        return self.control

    def averaged(self, effects: np.ndarray, by_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        overall = np.average(np.exp(by_cell), weights=self.control).clip(np.exp(by_cell.min()))
        return np.log(overall) + np.exp(effects) / overall - 1, np.exp(effects) / overall

    @property
    def sums(self) -> list[np.ndarray]:
        return [self.difference[0].total, self.control]

    def solve(
        self, design: np.ndarray, weight: np.ndarray, sums: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """Solve by one Newton step from `near`."""
        difference, control = sums
        fitted = design @ near
        weight = slope(control.mean(axis=0), difference.mean(axis=0), fitted)[None]
        total = weight * fitted + residual(control, difference, fitted)
        return super().solve(design, weight, total[None], near)

    def under(self, effect: np.ndarray, expected: np.ndarray) -> ScoreDraws:
        fitted = self.fitted
        total = self._total(effect, expected)
        moved = effect - fitted.pseudo_outcome
        error = expected - fitted.expected
        untreated = self._untreated + error - np.where(self.study.treatment == 1, moved, 0)
        control = self._control(fitted.effect + moved, fitted.residual - error)
        return ScoreDraws(predicted_log_ratio(untreated, effect, self.unit), [total, control])

    def enough(self, cells: np.ndarray) -> bool:
        control = self.control @ cells
        difference = self.difference[0].total @ cells
        return min(control, control + difference) > 0 and super().enough(cells)

    def on_scale(self, *sums: np.ndarray) -> np.ndarray:
        return self.scores.weight * self._overall + residual(sums[1], sums[0], self._overall)

    @property
    def _noise_precision(self) -> np.ndarray:
        """Each row's precision on this scale, where rare events are no noisier than they look."""
        risk = self._risk
        if self.study.is_risk:
            return 1 / (risk * (1 - risk.clip(max=0.9)))
        return self.precision if np.ptp(self.precision) else 1 / risk

    @cached_property
    def _linearised(self) -> tuple[Scores, Noise]:
        # Discovery needs positive weights, so the events' expected numbers stand in for them.
        scores = self.difference[0]
        weight = self.terms[0] * self._risk
        weight *= max(slope(self.control, scores.total, self._overall).sum() / weight.sum(), 0.05)
        return linearised(*self.difference, self.control, self._overall, weight)

    @cached_property
    def _overall(self) -> np.ndarray:
        """The log ratio, for each cell. Half an event in each arm keeps it finite."""
        scores = self.difference[0]
        control = self.control.sum()
        least = scores.weight.sum() / (self.study.count @ self.study.exposure) / 2
        if self.study.events is None:  # an amount, whose events have its own units
            least *= self.study.count @ self.study.outcome / self.study.occurrences.sum()
        ratio = max(control + scores.total.sum(), least) / max(control, least)
        return np.full(len(self.study), np.log(ratio))

    @cached_property
    def _untreated(self) -> np.ndarray:
        fitted = self.fitted
        own = self.study.outcome - fitted.residual if fitted.expected is None else fitted.expected
        return own - np.where(self.study.treatment == 1, self._effect, 0)

    @property
    def _effect(self) -> np.ndarray:
        return self.fitted.pseudo_outcome if self.fitted.posterior else self.fitted.effect

    @cached_property
    def _risk(self) -> np.ndarray:
        return positive(self._untreated + self._effect / 2, self.unit)


class Ratio(Scale):
    """Risk ratios for a binary outcome, rate ratios for a count, and ratios of mean amounts."""

    words = ScaleWords(
        name="A ratio",
        short_name="ratio",
        average="overall",
        regression="a log-linear model of",
        estimand="Overall",
        effects={"binary": "risk ratio", "count": "rate ratio", "continuous": "ratio of means"},
        method="Each ratio is marginal: it compares the arms' adjusted means within its group.",
    )
    scored: ClassVar[type[ScoredStudy]] = ScoredRatios
    multiplies = True
    conflicts: ClassVar[dict[str, str]] = {
        "pseudo_outcome": "a ratio needs a score for each arm",
        "cost": "a policy's gains and costs add up, so are differences",
    }

    def outcome(self, read: Outcome, column: ColumnProfile) -> Outcome:
        if read.family != "continuous":
            return read
        if column.low < 0:
            raise DataError(
                f"A ratio needs an outcome that is never negative, and {column.name!r} goes down "
                f"to {column.low:g}. Leave out " + option("scale") + ", for differences."
            )
        return Outcome("count") if column.counts else read

    def arranged(self, study: Study) -> Study:
        require_events(study, study.occurrences, "events")
        return replace(study, fewest_events=limits.MIN_EVENTS)

    def treated_mean(self, control: Any, effect: Any) -> Any:
        return control * effect


def require_events(study: Study, counts: np.ndarray, what: str) -> None:
    fewest = np.bincount(study.arm, counts).round().min()
    if fewest < 2 * limits.MIN_EVENTS:
        raise DataError(
            f"One arm has {fewest:.0f} {what} in {study.about.roles.outcome!r}, and a ratio needs "
            f"{2 * limits.MIN_EVENTS} in each. Leave out "
            + option("scale")
            + ": the intervals of a difference hold with few events."
        )


def log_ratios(control: np.ndarray, difference: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Solve the equation by Newton's method, and return each cell's fitted log ratio."""
    fitted = np.zeros(len(design))
    for _ in range(MAX_STEPS):
        weight = slope(control, difference, fitted)
        surplus = residual(control, difference, fitted)
        bread = np.linalg.pinv(design.T @ (design * weight[:, None]), hermitian=True)
        step = design @ (bread @ (surplus @ design))
        fitted = fitted + step / max(1, np.abs(step).max() / 2)
        if np.abs(step).max() < SOLVED:
            break
    return fitted.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO)


def residual(control: np.ndarray, difference: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    return control + difference - (2 * control + difference) * expit(log_ratio)


def slope(control: np.ndarray, difference: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """Return how fast `residual` falls as the log ratio rises."""
    probability = expit(log_ratio.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO))
    return (2 * control + difference) * probability * (1 - probability)


def linearised(
    scores: Scores, noise: Noise, control: np.ndarray, log_ratio: np.ndarray, weight: np.ndarray
) -> tuple[Scores, Noise]:
    """Turn the scores of the difference into those of the log ratio, near its given values."""
    factor = expit(np.where(noise.arm == 1, -log_ratio, log_ratio))  # on each cell's own outcome
    total = weight * log_ratio + residual(control, scores.total, log_ratio)
    return (
        replace(scores, weight=weight, total=total, within=scores.within * factor**2),
        replace(noise, loading=noise.loading * factor, pooled=noise.pooled * factor**2),
    )


def positive(risk: np.ndarray, mean: float) -> np.ndarray:
    return risk.clip(LEAST_RISK * mean)


def predicted_log_ratio(control: np.ndarray, effect: np.ndarray, mean: float) -> np.ndarray:
    """Return the log ratio that a model's predictions imply. `mean` is the outcome's."""
    return np.log(positive(control + effect, mean) / positive(control, mean))
