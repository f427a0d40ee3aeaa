"""A rule's price: the sum of squares that it must explain for its t statistic to reach the bar."""

import numpy as np
from scipy import sparse, special

from cre_bayes.rules.budget import Budget
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Rule


class Prices:
    def __init__(self, evidence: Evidence, masks: Masks, budget: Budget, level: float) -> None:
        self._evidence, self._masks, self._budget, self._level = evidence, masks, budget, level
        self._bars: dict[Rule, float] = {}

    def squared_bars(self, rules: list[Rule]) -> np.ndarray:
        """The t² at which each rule's p-value is its share of the level."""
        for rule in rules:
            if rule not in self._bars:
                chance = max(self._level * self._budget.share(rule) / 2, 1e-300)
                self._bars[rule] = special.ndtri(chance) ** 2
        return np.array([self._bars[rule] for rule in rules])

    def noise(self, rules: list[Rule], residual: np.ndarray) -> np.ndarray:
        """What each would explain by chance: by the sandwich, or by the arms' noise if more."""
        evidence = self._evidence
        squares = residual**2 / evidence.count + evidence.within
        rounding = 1e-12 * evidence.total**2 / evidence.count
        values = np.array([evidence.weight, squares, evidence.pooled + rounding])
        sums = self._masks.cross(rules, values)
        share = sums[0, 1:] / sums[0, 0]
        spread, sandwich, pooled = sums[:, 1:] * (1 - 2 * share) + sums[:, :1] * share**2
        if evidence.cluster is not None:
            sandwich = self._by_cluster(rules, residual, share)
        return np.maximum(sandwich, pooled).clip(1e-300) / spread.clip(1e-300)

    def _by_cluster(self, rules: list[Rule], residual: np.ndarray, share: np.ndarray) -> np.ndarray:
        cluster, cells = self._evidence.cluster, np.arange(len(residual))
        members = sparse.csr_array((residual, (cluster, cells)))
        whole = members.sum(axis=1)
        inside = (members @ self._masks.of(rule) for rule in rules)
        return np.array(
            [np.sum((own - s * whole) ** 2) for own, s in zip(inside, share, strict=True)]
        )
