"""Cox's score for the treatment, as a sum over rows.

A row's part is ∫ (z - z̄(t)) dM(t), where z̄ is the treated share of the hazard at risk, and M is
the row's martingale. Each stratum has a baseline hazard of its own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cre_bayes.data.cells import group
from cre_bayes.numerics import TINY


class Parts(NamedTuple):
    """One value for each row, before its weight."""

    score: np.ndarray
    information: np.ndarray
    expected: np.ndarray  # its cumulative hazard at its own time


@dataclass(frozen=True)
class RiskSets:
    """Rows grouped into steps: the distinct times of each stratum, in order."""

    treated: np.ndarray
    event: np.ndarray
    weight: np.ndarray
    step: np.ndarray  # of each row
    first: np.ndarray  # for each step, the first of its stratum
    end: np.ndarray  # and one past the last
    # The share of a row's risk that is gone at its own event: Efron's (1977) on average, for ties.
    gone: np.ndarray

    @classmethod
    def of(
        cls,
        time: np.ndarray,
        event: np.ndarray,
        treated: np.ndarray,
        weight: np.ndarray,
        stratum: np.ndarray | None = None,
    ) -> "RiskSets":
        stratum = np.zeros(len(time), int) if stratum is None else stratum
        order = np.lexsort((time, stratum))
        step = np.empty(len(time), int)
        step[order] = group([stratum[order], time[order]])
        of_step = np.empty(step.max() + 1, int)
        of_step[step] = stratum
        first, end = (np.searchsorted(of_step, of_step, side) for side in ("left", "right"))  # type: ignore[call-overload]
        tied = np.bincount(step, event * (weight > 0)).clip(1)[step]
        return cls(treated, event, weight, step, first, end, event * (tied - 1) / (2 * tied))

    def parts(self, log_hazard: np.ndarray | float, tilt: np.ndarray | float = 1.0) -> Parts:
        """Return the rows' parts, at their relative hazards. `tilt` weights each step."""
        relative = np.exp(log_hazard) * np.ones(len(self.step))
        at_risk = self._at_risk(self.weight * relative).clip(TINY)
        share = (self._at_risk(self.weight * relative * self.treated) / at_risk).clip(0, 1)
        baseline = np.bincount(self.step, self.weight * self.event) / at_risk
        plain, by_share, by_square = (
            relative * self._until(baseline * tilt * share**power) for power in range(3)
        )
        z = self.treated
        own = self.event * (z - share[self.step]) * np.broadcast_to(tilt, share.shape)[self.step]
        information = z * plain - 2 * z * by_share + by_square
        return Parts(own - z * plain + by_share, information.clip(0), plain)

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        """Sum values over the rows that are at risk at each step."""
        later = np.append(np.cumsum(np.bincount(self.step, values)[::-1])[::-1], 0)
        return later[:-1] - later[self.end] - np.bincount(self.step, values * self.gone)

    def _until(self, increments: np.ndarray) -> np.ndarray:
        """Sum over the steps at which each row is at risk."""
        earlier = np.r_[0, np.cumsum(increments)]
        return (earlier[1:] - earlier[self.first])[self.step] - self.gone * increments[self.step]
