"""Tests and limits that allow for a rule having been chosen on the rows that measure it.

A rule is reported if its t statistic clears a bar. Given that, its distribution is truncated, and
the quantiles undo the winner's curse. Near the bar they would run away, so they stop at the limit
that holds for all rules at once. This follows the hybrid method of Andrews, Kitagawa and McCloskey,
on the side towards zero. Far above the bar it is the ordinary limit.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special, stats

from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scores import Scored

GRID = 2_000  # effects at which the distribution is tabulated


@dataclass(frozen=True)
class Allowance:
    """For each of some rules."""

    raw: np.ndarray  # the least-squares estimate
    error: np.ndarray  # its standard error, guarded against skew
    freedom: np.ndarray
    share: np.ndarray  # of the error rate
    significance: float

    @classmethod
    def measure(
        cls,
        scored: Scored,
        masks: np.ndarray,
        share: np.ndarray,
        significance: float,
        by_score: bool = False,
    ) -> "Allowance":
        """The rules in the columns of `masks`, fitted together.

        `by_score` gives a score test, which holds where no estimate does.
        """
        design = np.column_stack([np.ones(len(masks)), masks])
        near_null = partial(Projection.of, scored.scores, scored.noise)
        fit = (near_null if by_score else scored.project)(design).slopes()
        freedom = fit.satterthwaite.clip(max=min(degrees_of_freedom(scored.scores), 1e6))
        return cls(fit.coefficients, fit.guarded_errors.clip(1e-150), freedom, share, significance)

    @property
    def log_p_values(self) -> np.ndarray:
        """Adjusted for the search. They may exceed 0, and so still rank the rules."""
        t = np.abs(self.raw) / self.error
        return np.fmax(stats.t.logsf(t, self.freedom), -1e3 - np.log1p(t)) + np.log(2 / self.share)

    @property
    def p_values(self) -> np.ndarray:
        return np.exp(np.minimum(self.log_p_values, 0))

    def critical(self, level: float) -> np.ndarray:
        """The t beyond which a rule's adjusted p-value is under `level`."""
        return stats.t.isf(level * self.share / 2, self.freedom)

    def ordinary_margin(self, tail: float) -> np.ndarray:
        """Return how far a limit would lie from the estimate, had there been no search."""
        return stats.t.isf(tail, self.freedom) * self.error

    def quantiles(self, tails: np.ndarray) -> np.ndarray:
        """Return tails × rules: the effect at which so large an estimate has that probability."""
        t = np.abs(self.raw) / self.error
        simultaneous = t - stats.t.isf(tails[:, None] * self.share, self.freedom)
        gaps = np.reshape([np.interp(tails, *table) for table in self._tables], (len(t), -1))
        return np.where(simultaneous <= 0, simultaneous, t - gaps.T) * self.error

    @cached_property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray]]:
        t, critical = np.abs(self.raw) / self.error, self.critical(self.significance)
        return list(map(_given_selection, t, critical, self.freedom, self.share))


def _given_selection(
    t: float, critical: float, freedom: float, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the probability of reaching t, given selection, by how far the effect is below t."""
    gaps = np.sinh(np.linspace(np.arcsinh(max(t, 1.0)), 0, GRID))
    selected = special.stdtr(freedom, t - gaps - critical).clip(share)
    return np.maximum.accumulate(special.stdtr(freedom, -gaps) / selected), gaps
