"""The significance filter: which of the discovered rules are reported."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.critical import CriticalValues
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.multiplicity import step_up_p_values
from cre_bayes.inference.selective import Selection
from cre_bayes.rules.discover import Discovered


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


@dataclass
class HeldOutFilter(Filter):
    """A weighted Hochberg procedure, for rows that had no part in finding the rules."""

    discovered: Discovered
    level: float

    def fit(self, projector: Projector, kept: list[int]) -> Decomposition:
        return projector.decompose(kept)

    def p_values(self, fit: Decomposition, tested: list[int]) -> np.ndarray:
        signs = np.array(self.discovered.signs)
        weights = np.array(self.discovered.weights)
        return step_up_p_values(
            two_sided=fit.estimates.p_values("posterior")[2:],
            as_discovered=fit.estimates.value[2:] * signs[fit.rules] > 0,
            weight=weights[fit.rules],
            dropped=weights[tested].sum() - weights[fit.rules].sum(),
        )


@dataclass
class SelectiveFilter(Filter):
    """A weighted Bonferroni bound over all possible rules, for the rows that found these."""

    discovered: Discovered
    level: float
    critical: CriticalValues

    def fit(self, projector: Projector, kept: list[int]) -> Decomposition:
        fit = projector.decompose(kept)
        if not kept:
            return fit
        selective = self.critical.selective([self.discovered.rules[i] for i in kept])
        selection = Selection.of_decomposition(selective, fit.estimates.draws)
        return replace(fit, estimates=replace(fit.estimates, selection=selection))

    def p_values(self, fit: Decomposition, tested: list[int]) -> np.ndarray:
        assert fit.estimates.selection is not None
        beyond_one = fit.estimates.selection.selective.log_p_values.clip(0)
        return fit.estimates.p_values("posterior")[2:] + beyond_one
