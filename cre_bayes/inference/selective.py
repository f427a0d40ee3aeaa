"""Tests and limits that allow for a rule having been chosen on the rows that measure it.

A rule is reported if its t statistic exceeds a critical value. Given that, its distribution is
truncated, and the quantiles undo the winner's curse. Near the critical value they would run away,
so they stop at the limit that holds for all rules at once. This follows the hybrid method of
Andrews, Kitagawa and McCloskey, on the side towards zero. Far above the critical value it is the
ordinary limit, unless the rule has a threshold: that is the luckiest of several that fit about as
well, however strong the effect.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import special, stats

from cre_bayes._utils.numerics import TINY, TINY_ERROR
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scored_study import ScoredStudy

GRID = 2_000  # effects at which the distribution is tabulated
RIVAL_CUTS = 4  # independent tests that the choice of a threshold is worth, near the best one


@dataclass(frozen=True)
class SelectiveTest:
    """For each of some rules."""

    raw: np.ndarray  # the least-squares estimate
    error: np.ndarray  # its standard error, guarded against skew
    dof: np.ndarray
    share: np.ndarray  # of the error rate
    significance: float
    thresholds: np.ndarray | int = 0  # how many of its conditions cut a number where the rows chose

    @classmethod
    def measure(
        cls,
        scored: ScoredStudy,
        masks: np.ndarray,
        share: np.ndarray,
        significance: float,
        by_score: bool = False,
    ) -> "SelectiveTest":
        """Measure the rules in the columns of `masks`, fitted together.

        `by_score` gives a score test, which holds where no estimate does.
        """
        design = np.column_stack([np.ones(len(masks)), masks])
        near_null = partial(Projection.of, scored.scores, scored.noise)
        fit = (near_null if by_score else scored.project)(design).slopes()
        dof = fit.satterthwaite.clip(max=min(degrees_of_freedom(scored.scores), 1e6))
        return cls(fit.coefficients, fit.guarded_errors.clip(TINY_ERROR), dof, share, significance)

    @property
    def log_p_values(self) -> np.ndarray:
        """The log p-values, adjusted for the search.

        They may exceed 0, and so still rank the rules.
        """
        t = np.abs(self.raw) / self.error
        return np.fmax(stats.t.logsf(t, self.dof), -1e3 - np.log1p(t)) + np.log(2 / self.share)

    @property
    def p_values(self) -> np.ndarray:
        return np.exp(np.minimum(self.log_p_values, 0))

    def critical(self, level: float) -> np.ndarray:
        """Return the t beyond which a rule's adjusted p-value is under `level`."""
        return stats.t.isf(level * self.share / 2, self.dof)

    def ordinary_margin(self, tail: float) -> np.ndarray:
        """Return how far a limit would lie from the estimate, had there been no search."""
        return stats.t.isf(tail, self.dof) * self.error

    def quantiles(self, tails: np.ndarray) -> np.ndarray:
        """Return tails × rules: the effect at which so large an estimate has that probability."""
        t = np.abs(self.raw) / self.error
        simultaneous = t - stats.t.isf(tails[:, None] * self.share, self.dof)
        gaps = np.reshape([np.interp(tails, *table) for table in self._tables], (len(t), -1))
        among_cuts = np.maximum(self.share, 1 / RIVAL_CUTS**self.thresholds)
        least_gaps = stats.t.isf(tails[:, None] * among_cuts, self.dof)
        gaps = np.maximum(gaps.T, np.where(self.thresholds, least_gaps, 0))
        return np.where(simultaneous <= 0, simultaneous, t - gaps) * self.error

    @cached_property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray]]:
        t = np.abs(self.raw) / self.error
        critical = self.critical(self.significance)
        return list(map(_given_selection, t, critical, self.dof, self.share))


def _given_selection(
    t: float, critical: float, dof: float, share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tabulate the probability of reaching t, given selection, by how far the effect is below t."""
    gaps = np.sinh(np.linspace(np.arcsinh(max(t, 1.0)), 0, GRID))
    selected = special.stdtr(dof, t - gaps - critical).clip(share)
    return np.maximum.accumulate(special.stdtr(dof, -gaps) / selected), gaps


@dataclass(frozen=True)
class SelectionAllowance:
    selective: SelectiveTest  # of the selected rules
    loadings: np.ndarray  # estimates × rules: each estimate's regression on each rule's alpha
    alphas: list[int]  # which of the estimates are those alphas themselves, if any are

    @classmethod
    def of_groups(
        cls, selective: SelectiveTest, groups: np.ndarray, alphas: np.ndarray
    ) -> "SelectionAllowance":
        """Describe some groups' effects, from their bootstrap draws and the alphas' draws."""
        return cls(selective, _regression(groups, alphas), [])

    @classmethod
    def of_decomposition(
        cls, selective: SelectiveTest, draws: np.ndarray, on_other_scores: bool
    ) -> "SelectionAllowance":
        """Describe the overall effect, the baseline and the alphas, from their bootstrap draws.

        The overall effect is reported whatever the search finds, so it keeps its limits. If more
        precise scores selected a rule, its alpha is theirs plus noise that selection did not see.
        """
        loadings = np.zeros((draws.shape[1], len(selective.raw)))
        loadings[1] = _regression(draws[:, 1:2], draws[:, 2:])
        loadings[2:] = on_other_scores * np.eye(len(selective.raw))
        return cls(selective, loadings, list(range(2, draws.shape[1])))

    @property
    def is_by_other_scores(self) -> bool:
        return bool(self.loadings[self.alphas].any())

    def widened(self, value: np.ndarray, limits: np.ndarray, level: float) -> np.ndarray:
        """Return the lower and upper limits, given the ordinary ones."""
        selective = self.selective
        tail = (1 - level) / 2
        sign = np.where(selective.raw < 0, -1, 1)
        margin = np.abs(selective.raw) - selective.quantiles(np.array([tail]))[0]
        added = (margin**2 - selective.ordinary_margin(tail) ** 2).clip(0)

        inflated = self.loadings * sign  # positive where selection makes the estimate too high
        below = np.sqrt((value - limits[0]) ** 2 + inflated.clip(min=0) ** 2 @ added)
        above = np.sqrt((limits[1] - value) ** 2 + inflated.clip(max=0) ** 2 @ added)
        for rule, position in enumerate(self.alphas):
            towards_zero = below if sign[rule] > 0 else above
            towards_zero[position] = max(towards_zero[position], margin[rule])
        return np.array([value - below, value + above])


def _regression(draws: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """Regress on each alpha alone: the luck that passed one rule moves the other alphas too."""
    alphas = alphas - alphas.mean(axis=0)
    return (draws - draws.mean(axis=0)).T @ alphas / (alphas**2).sum(axis=0).clip(TINY)
