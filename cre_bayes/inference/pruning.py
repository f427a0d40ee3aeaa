"""Dropping the rules that fail their test, one at a time."""

from abc import ABC, abstractmethod

import numpy as np

from cre_bayes.inference.decomposition import Decomposition, Projector


class Filter(ABC):
    """Tests rules that are fitted together, at a family-wise error rate."""

    level: float

    @abstractmethod
    def fit(self, projector: Projector, kept: list[int]) -> Decomposition:
        """Fit some of the discovered rules, given by position."""

    @abstractmethod
    def p_values(self, fit: Decomposition, tested: list[int]) -> np.ndarray:
        """Return the fitted rules' adjusted p-values. Values above 1 still rank them."""

    def prune(self, projector: Projector, full: Decomposition) -> Decomposition:
        """Drop the weakest rule and refit, so that two related rules do not sink each other."""
        fit = full
        while fit.rules:
            p_values = self.p_values(fit, full.rules)
            if min(p_values.max(), 1) <= self.level:
                break
            weakest = fit.rules[p_values.argmax()]
            fit = self.fit(projector, [rule for rule in fit.rules if rule != weakest])
        return fit
