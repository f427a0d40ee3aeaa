"""Cox's score for the treatment, as a sum over rows.

A row's part is ∫ w(t) (z - z̄(t)) dM(t), where z̄ is the treated share of the hazard at risk, M is
the row's martingale, and w is its weight for censoring. Each stratum has a baseline hazard of its
own. Ties are Efron's (1977): d tied events happen in turn, each with their mean weight, and before
the j-th a share j/d of each has left the risk set.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cre_bayes._utils.numerics import TINY
from cre_bayes.data.cells import group
from cre_bayes.designs.survival.times import CensoringWeights


class Parts(NamedTuple):
    """One value for each row, with its weights for censoring but before its own weight."""

    score: np.ndarray
    information: np.ndarray
    expected: np.ndarray  # its cumulative hazard at its own time


class Turns(NamedTuple):
    """One value for each event."""

    step: np.ndarray
    gone: np.ndarray  # the share of the step's events that came before
    share: np.ndarray  # 1 / the step's events

    @classmethod
    def of(cls, steps: np.ndarray) -> "Turns":
        step = np.sort(steps)
        share = 1 / np.bincount(step)[step]
        return cls(step, (np.arange(len(step)) - np.searchsorted(step, step)) * share, share)


@dataclass(frozen=True)
class RiskSets:
    """Rows grouped into steps: the distinct times of each stratum, in order.

    A block is a stratum in one period, within which the weights for censoring are constant.
    """

    treated: np.ndarray
    event: np.ndarray
    weight: np.ndarray
    step: np.ndarray  # of each row
    block: np.ndarray  # of each step
    first: np.ndarray  # for each step, the first of its block
    end: np.ndarray  # and one past the last
    turns: Turns
    final: np.ndarray  # each row's weight for censoring, in the block that it ends in
    passing: sparse.csr_array  # rows × blocks: its weights in those that it outlives

    @classmethod
    def of(
        cls,
        time: np.ndarray,
        event: np.ndarray,
        treated: np.ndarray,
        weight: np.ndarray,
        stratum: np.ndarray | None = None,
        censoring: CensoringWeights | None = None,
    ) -> "RiskSets":
        stratum = np.zeros(len(time), int) if stratum is None else stratum
        order = np.lexsort((time, stratum))
        step = np.empty(len(time), int)
        step[order] = group([stratum[order], time[order]])
        block = np.empty(step.max() + 1, int)
        block[step], final, passing = _blocks(stratum, censoring)
        first = np.searchsorted(block, block)
        end = np.searchsorted(block, block, "right")
        turns = Turns.of(step[event * weight > 0])
        return cls(treated, event, weight, step, block, first, end, turns, final, passing)

    @property
    def observed(self) -> np.ndarray:
        """Each row's event, weighted for censoring."""
        return self.event * self.final

    def parts(self, log_hazard: np.ndarray | float, tilt: np.ndarray | float = 1.0) -> Parts:
        """Return the rows' parts, at their relative hazards. `tilt` weights each step."""
        z = self.treated
        turns = self.turns
        relative = np.exp(log_hazard) * np.ones(len(self.step))
        tilt = np.broadcast_to(tilt, self.block.shape)
        at_risk = self._at_risk(self.weight * relative).clip(TINY)
        share = (self._at_risk(self.weight * relative * z) / at_risk).clip(0, 1)
        events = tilt * np.bincount(self.step, self.weight * self.observed)
        baseline = events[turns.step] * turns.share / at_risk
        plain, by_share, by_square = (
            relative * self._until(baseline * share**power) for power in range(3)
        )
        mean_share = self._by_step(share * turns.share)
        own = self.observed * (z - mean_share[self.step]) * tilt[self.step]
        information = z * plain - 2 * z * by_share + by_square
        return Parts(own - z * plain + by_share, information.clip(0), plain)

    def _at_risk(self, values: np.ndarray) -> np.ndarray:
        """Sum values over the rows that are at risk at each turn."""
        later = np.append(np.cumsum(np.bincount(self.step, values * self.final)[::-1])[::-1], 0)
        at_risk = later[:-1] - later[self.end] + (values @ self.passing)[self.block]
        dying = np.bincount(self.step, values * self.observed)
        return at_risk[self.turns.step] - self.turns.gone * dying[self.turns.step]

    def _until(self, increments: np.ndarray) -> np.ndarray:
        """Sum over the turns at which each row is at risk."""
        by_step = self._by_step(increments)
        earlier = np.r_[0, np.cumsum(by_step)]
        within = (earlier[1:] - earlier[self.first])[self.step]
        missed = self.event * self._by_step(increments * self.turns.gone)[self.step]
        by_block = np.bincount(self.block, by_step, self.passing.shape[1])
        return self.final * (within - missed) + self.passing @ by_block

    def _by_step(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.turns.step, values, len(self.block))


def _blocks(
    stratum: np.ndarray, censoring: CensoringWeights | None
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """Return the block that each row ends in, its weight there, and its weights before that."""
    rows = len(stratum)
    if censoring is None:
        return stratum, np.ones(rows), sparse.csr_array((rows, stratum.max() + 1))
    weight = censoring.weight
    periods = weight.shape[1]
    row, period = np.nonzero(np.arange(periods) < censoring.period[:, None])
    passing = sparse.csr_array(
        (weight[row, period].astype(float), (row, stratum[row] * periods + period)),
        shape=(rows, (stratum.max() + 1) * periods),
    )
    final = weight[np.arange(rows), censoring.period].astype(float)
    return stratum * periods + censoring.period, final, passing
