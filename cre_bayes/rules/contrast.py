"""The contrast between the rows where a rule holds and the rest, with its variance.

Every step that ranks or weighs rules calls `contrast`. It needs only sums, so each caller can
gather those in the quickest way: by bin, by bit mask, or by a matrix product.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Rule


class Contrast(NamedTuple):
    """The regression of the scores on each of some terms alone. The last axis runs over terms."""

    total: np.ndarray  # Σ (term - its mean) × residual, for each residual
    spread: np.ndarray  # Σ weight × (term - its mean)²; the slope is total / spread
    variance: np.ndarray  # of the total

    @property
    def t_squared(self) -> np.ndarray:
        return self.total**2 / self.variance

    @property
    def varies(self) -> np.ndarray:
        """Whether each term divides the target population."""
        return self.spread > 0


def summands(evidence: Evidence, residuals: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Return what `contrast` needs summed, with a column for each cell.

    The rows are the weight, the squared residual, the variance at the arm's general level of
    noise, and then each of `residuals`. The first of those measures the noise.
    """
    floor = ROUNDING * evidence.total**2 / evidence.count
    squares = evidence.squares(residuals[0])
    return np.vstack([evidence.weight, squares, evidence.pooled + floor, *residuals])


def contrast(
    whole: np.ndarray,
    by_term: np.ndarray,
    by_square: np.ndarray | None = None,
    by_cluster: np.ndarray | None = None,
) -> Contrast:
    """Compare each term's rows with the rest.

    A subgroup that by luck has no event, or no outlier, has both a large contrast and a small
    sandwich. So the variance is at least what each arm's noise elsewhere implies.

    Parameters
    ----------
    whole : array
        The sums of `summands` over all the cells.
    by_term : array, summands × terms
        Their sums weighted by each term.
    by_square : array, optional
        Their sums weighted by each term's square, unless the terms are all 0 or 1.
    by_cluster : array, optional
        The cluster sandwich of each total, to be used in place of the sandwich by row.
    """
    if by_square is None:
        by_square = by_term
    mean = by_term[0] / whole[0]
    spread, sandwich, pooled = by_square[:3] - 2 * mean * by_term[:3] + mean**2 * whole[:3, None]
    if by_cluster is not None:
        sandwich = by_cluster
    return Contrast(
        total=by_term[3:] - mean * whole[3:, None],
        spread=np.where(spread > 1e3 * ROUNDING * whole[0], spread, 0),
        variance=np.maximum(sandwich, pooled).clip(max(ROUNDING * whole[2], TINY)),
    )


def contrast_of_rules(
    evidence: Evidence, masks: Masks, rules: list[Rule], residual: np.ndarray
) -> Contrast:
    """Compare each rule's rows with the rest, from their bit masks."""
    sums = masks.cross(rules, summands(evidence, [residual]))
    whole = sums[:, 0]
    inside = sums[:, 1:]
    if evidence.cluster is None:
        return contrast(whole, inside)
    members = sparse.csr_array((residual, (evidence.cluster, np.arange(len(residual)))))
    totals = members.sum(axis=1)
    by_cluster = [
        np.sum((members @ masks.of(rule) - share * totals) ** 2)
        for rule, share in zip(rules, inside[0] / whole[0], strict=True)
    ]
    return contrast(whole, inside, by_cluster=np.array(by_cluster))
