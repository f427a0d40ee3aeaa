"""Tests, limits and estimates that allow for a rule having been chosen on the rows that measure it.

A rule is reported if its t statistic clears a bar. Given that, its distribution is truncated, and
the quantiles undo the winner's curse. Near the bar they would run away, so they stop at the limit
that holds for all rules at once. This follows the hybrid method of Andrews, Kitagawa and McCloskey,
on the side towards zero. Far above the bar it is the ordinary limit.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special, stats

from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom, standard_errors
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.small_samples import sandwich_influence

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

        A subgroup that by chance has no event, or no outlier, has both a large difference and a
        small sandwich. So the variance is at least what each arm's noise elsewhere implies.
        `by_score` gives a score test, which holds where no estimate does.
        """
        design = np.column_stack([np.ones(len(masks)), masks])
        near_null = partial(Projection.of, scored.scores, scored.noise)
        fit = (near_null if by_score else scored.project)(design).slopes()
        imaginary = np.linalg.norm(sandwich_influence(fit.imaginary), axis=1)
        errors = np.maximum(np.hypot(standard_errors(fit.hc3), imaginary), fit.pooled)
        freedom = fit.satterthwaite.clip(max=min(degrees_of_freedom(scored.scores), 1e6))
        return cls(fit.coefficients, errors.clip(1e-150), freedom, share, significance)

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

    @property
    def estimate(self) -> np.ndarray:
        """Median-unbiased given selection, but never beyond zero."""
        return np.sign(self.raw) * self.quantiles(np.array([0.5]))[0].clip(0)

    def quantiles(self, chances: np.ndarray) -> np.ndarray:
        """Chances × rules: the effect's size at which so large an estimate has that chance."""
        each = zip(
            np.abs(self.raw) / self.error,
            self.critical(self.significance),
            self.freedom,
            self.share,
            strict=True,
        )
        found = [_hybrid(chances, *values) for values in each]
        return np.reshape(found, (len(self.raw), len(chances))).T * self.error


def _hybrid(chances: np.ndarray, t: float, bar: float, freedom: float, share: float) -> np.ndarray:
    simultaneous = t - stats.t.isf(chances * share, freedom)
    # Effects, as how far they lie below t; and the chance of reaching t, given the bar is cleared.
    gaps = np.sinh(np.linspace(np.arcsinh(max(t, 1.0)), 0, GRID))
    selected = special.stdtr(freedom, t - gaps - bar).clip(share)
    given = np.maximum.accumulate(special.stdtr(freedom, -gaps) / selected)
    return np.where(simultaneous <= 0, simultaneous, t - np.interp(chances, given, gaps))


def corrected_draws(draws: np.ndarray, allowance: Allowance) -> np.ndarray:
    """Replicates × rules, each moved towards zero as the quantile at its rank is.

    The correction fades out over the far half, since selection makes no estimate too small.
    """
    sign, estimate = np.where(allowance.raw < 0, -1, 1), np.abs(allowance.estimate)
    order = np.argsort(sign * draws, axis=0)
    ranked = np.take_along_axis(sign * draws, order, axis=0)
    chances = np.linspace(0, 1, len(draws)).clip(0.5 / len(draws))
    near = chances <= 0.5
    shift = (np.abs(allowance.raw) - estimate) * 2 * (1 - chances[~near, None])
    ranked[near] = np.minimum(ranked[near], allowance.quantiles(chances[near]))
    ranked[~near] -= shift
    np.put_along_axis(moved := np.empty_like(draws), order, np.sort(ranked, axis=0), axis=0)
    return sign * moved
