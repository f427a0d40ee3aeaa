"""The ways to turn a learner's fit into scores."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from cre_bayes.scores.models.fitted import Fitted

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class ScoreFormula:
    """Doubly robust scores for a target population: weight × effect + correction × residual."""

    target: str
    by_precision: bool = False  # whether rows with less noise count for more
    name: ClassVar[str] = "corrected"
    compares_arms: ClassVar[bool] = True

    def terms(self, treatment: np.ndarray, propensity: np.ndarray) -> Pair:
        """Return each row's weight and correction. Both are 0 if it could have had no other arm."""
        gap = treatment - propensity
        if self.target == "overlap":  # also for a dose, with its expected value as the propensity
            return gap**2, gap
        compared = gap != 0
        propensity = np.where(compared, propensity, 0.5)
        if self.target == "att":
            return treatment * compared, gap / (1 - propensity)
        return compared.astype(float), gap / (propensity * (1 - propensity))

    def effect(self, fitted: Fitted) -> np.ndarray:
        return fitted.effect

    def outcome_noise(self, weight: np.ndarray, correction: np.ndarray, fitted: Fitted) -> Pair:
        """Return what multiplies the outcome's noise in a cell's total, and that noise."""
        return correction, fitted.residual

    def overlap_weighted(self, by_precision: bool) -> "ScoreFormula":
        return ScoreFormula("overlap", by_precision)


class PlugIn(ScoreFormula):
    """The learner's effects as they are."""

    name = "plugin"

    def terms(self, treatment: np.ndarray, propensity: np.ndarray) -> Pair:
        return super().terms(treatment, propensity)[0], np.zeros(len(treatment))

    def effect(self, fitted: Fitted) -> np.ndarray:
        return fitted.pseudo_outcome


class Given(ScoreFormula):
    """A user's own column of scores."""

    name = "given"
    compares_arms = False

    def terms(self, treatment: np.ndarray, propensity: np.ndarray) -> Pair:
        return np.ones(len(treatment)), np.ones(len(treatment))

    def outcome_noise(self, weight: np.ndarray, correction: np.ndarray, fitted: Fitted) -> Pair:
        values = fitted.effect + fitted.residual
        return correction, values - np.average(values, weights=correction)

    def overlap_weighted(self, by_precision: bool) -> ScoreFormula:
        return replace(self, by_precision=by_precision)
