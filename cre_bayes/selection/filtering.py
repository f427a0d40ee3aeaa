"""The significance filter: which of the discovered rules are reported."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.multiplicity import step_up_p_values
from cre_bayes.inference.pruning import Filter
from cre_bayes.inference.selective import SelectionAllowance
from cre_bayes.selection.critical import CriticalValues
from cre_bayes.selection.discover import Discovered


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
        selection = SelectionAllowance.of_decomposition(
            selective, fit.estimates.draws, self.critical.scored is not projector.scored
        )
        return replace(fit, estimates=replace(fit.estimates, selection=selection))

    def p_values(self, fit: Decomposition, tested: list[int]) -> np.ndarray:
        assert fit.estimates.selection is not None
        selective = fit.estimates.selection.selective
        if not fit.estimates.selection.is_by_other_scores:
            return fit.estimates.p_values("posterior")[2:] + selective.log_p_values.clip(0)
        # More precise scores are the test. The target's own need only agree in sign.
        is_reversed = selective.raw * fit.estimates.value[2:] < 0
        return selective.p_values + selective.log_p_values.clip(0) + is_reversed
