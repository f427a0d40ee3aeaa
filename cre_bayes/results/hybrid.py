"""The estimates of a search of all rows, as format versions 2 to 4 saved them.

Those releases corrected the alphas, and their draws, for the winner's curse. Only the loader makes
these, so that a saved result shows what it showed.
"""

from dataclasses import dataclass, field

import numpy as np

from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.estimates import Estimates


@dataclass(frozen=True)
class HybridEstimates(Estimates):
    allowance: Allowance = field(kw_only=True)  # of the last estimates, which are the alphas

    @property
    def direct(self) -> np.ndarray:
        return np.r_[self.value[: self._alphas.start], self.allowance.raw]

    def own_limits(self, interval: str, level: float) -> np.ndarray:
        limits = self._uncorrected(interval).own_limits(interval, level)
        near = self.allowance.quantiles(np.array([(1 - level) / 2]))[0]
        lower, upper = limits[:, self._alphas]
        positive = self.allowance.raw >= 0
        limits[0, self._alphas] = np.where(positive, np.minimum(lower, near), lower)
        limits[1, self._alphas] = np.where(positive, upper, np.maximum(upper, -near))
        return limits

    def p_values(self, interval: str) -> np.ndarray:
        found = self._uncorrected(interval).p_values(interval)
        found[self._alphas] = np.maximum(found[self._alphas], self.allowance.p_values)
        return found

    @property
    def _alphas(self) -> slice:
        return slice(-len(self.allowance.raw), None)

    def _uncorrected(self, interval: str) -> Estimates:
        """Return what the sandwich's limits start from. The draws carry the correction."""
        value, covariance = self.value, self.covariance
        if interval == "sandwich":
            value = self.direct
            covariance = covariance - np.diag((self.value - value) ** 2)
        return Estimates(value, covariance, self.freedom, self.draws, weakness=self.weakness)
