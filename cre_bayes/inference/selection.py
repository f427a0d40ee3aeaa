"""Limits that allow for rules having been selected on the rows that measure them.

Selection makes a reported alpha too large, so its limit on the side towards zero is moved out; see
`allowance`. Any other estimate is its regression on the alphas plus an independent error, and
inherits that part of the move. For the two sides of one rule, each part is the side's share of the
alpha's variance. Margins add in squares (Zou and Donner 2008). No estimate is changed.
"""

from dataclasses import dataclass

import numpy as np

from cre_bayes.inference.allowance import Allowance


@dataclass(frozen=True)
class Selection:
    allowance: Allowance  # of the selected rules
    loadings: np.ndarray  # estimates × rules: each estimate's regression on the rules' alphas
    alphas: list[int]  # which of the estimates are those alphas themselves, if any are

    @classmethod
    def of_groups(cls, allowance: Allowance, groups: np.ndarray, alphas: np.ndarray) -> "Selection":
        """Describe some groups' effects, from their bootstrap draws and the alphas' draws."""
        return cls(allowance, _regression(groups, alphas), [])

    @classmethod
    def of_decomposition(cls, allowance: Allowance, draws: np.ndarray) -> "Selection":
        """Describe the overall effect, the baseline and the alphas, from their bootstrap draws.

        The overall effect is reported whatever the search finds, so it keeps its limits.
        """
        loadings = np.zeros((draws.shape[1], len(allowance.raw)))
        loadings[1] = _regression(draws[:, 1:2], draws[:, 2:])
        return cls(allowance, loadings, list(range(2, draws.shape[1])))

    def widened(self, value: np.ndarray, limits: np.ndarray, level: float) -> np.ndarray:
        """Return the lower and upper limits, given the ordinary ones."""
        allowance, tail = self.allowance, (1 - level) / 2
        sign = np.where(allowance.raw < 0, -1, 1)
        selective = np.abs(allowance.raw) - allowance.quantiles(np.array([tail]))[0]
        added = (selective**2 - allowance.ordinary_margin(tail) ** 2).clip(0)

        inflated = self.loadings * sign  # positive where selection makes the estimate too high
        below = np.sqrt((value - limits[0]) ** 2 + inflated.clip(min=0) ** 2 @ added)
        above = np.sqrt((limits[1] - value) ** 2 + inflated.clip(max=0) ** 2 @ added)
        for rule, position in enumerate(self.alphas):
            towards_zero = below if sign[rule] > 0 else above
            towards_zero[position] = max(towards_zero[position], selective[rule])
        return np.array([value - below, value + above])


def _regression(draws: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(alphas - alphas.mean(axis=0), draws - draws.mean(axis=0))[0].T
