"""The sum of squares that a rule explains by chance: its unit of t²."""

import numpy as np
from scipy import sparse

from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Rule


def explained_by_chance(
    evidence: Evidence, masks: Masks, rules: list[Rule], residual: np.ndarray
) -> np.ndarray:
    """By the sandwich, or by the arms' general noise if that is more."""
    squares = evidence.squares(residual)
    rounding = 1e-12 * evidence.total**2 / evidence.count
    sums = masks.cross(rules, np.array([evidence.weight, squares, evidence.pooled + rounding]))
    share = sums[0, 1:] / sums[0, 0]
    spread, sandwich, pooled = sums[:, 1:] * (1 - 2 * share) + sums[:, :1] * share**2
    if evidence.cluster is not None:
        members = sparse.csr_array((residual, (evidence.cluster, np.arange(len(residual)))))
        inside, whole = (members @ masks.of(rule) for rule in rules), members.sum(axis=1)
        sandwich = [np.sum((own - s * whole) ** 2) for own, s in zip(inside, share, strict=True)]
    # A rule that holds for all of the weight, or for none, explains nothing at any price.
    return np.maximum(sandwich, pooled).clip(1e-300) / spread.clip(1e-12 * sums[0, 0])
