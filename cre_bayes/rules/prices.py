"""What a rule must explain to be worth keeping: more, the more rules like it there are."""

from math import comb, factorial, log

import numpy as np

from cre_bayes.rules.axes import Axis
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Condition, Rule, parts_of

import os
# The best of m noise rules explains about 2 log m variances. Discovery can ask for less, since
# each rule must also stand on the other half.
PER_LOG_COUNT = float(os.environ.get("PL", 1.2))
BASE = float(os.environ.get("PB", 1.0))
DISTINCT_THRESHOLDS = 6  # neighbouring thresholds are nearly the same test


class Prices:
    def __init__(
        self, evidence: Evidence, masks: Masks, axes: list[Axis], prediction: np.ndarray
    ) -> None:
        self._evidence, self._masks = evidence, masks
        self._bins = {axis.variable: int(axis.present.sum()) for axis in axes}
        self._residual = evidence.total - evidence.weight * prediction
        self._squares = self._residual**2 / evidence.count + evidence.within
        rounding = 1e-12 * (evidence.total**2).sum()
        self._floor = (self._squares.sum() / 2 + rounding) / evidence.weight.sum()
        self._known: dict[Rule, float] = {}

    def of(self, rules: list[Rule]) -> np.ndarray:
        for rule in rules:
            if rule not in self._known:
                price = BASE + PER_LOG_COUNT * self._log_count(rule)
                self._known[rule] = price * self.noise(rule)
        return np.array([self._known[rule] for rule in rules])

    def noise(self, rule: Rule) -> float:
        """What the rule would explain by chance: robust to unequal variances and to clusters."""
        mask, weight, cluster = self._masks.of(rule), self._evidence.weight, self._evidence.cluster
        centred = mask - weight @ mask / weight.sum()
        variance = self._squares @ centred**2
        if cluster is not None:
            variance = (np.bincount(cluster, centred * self._residual) ** 2).sum()
        return max(variance / max(weight @ centred**2, 1e-300), self._floor)

    def _log_count(self, rule: Rule) -> float:
        parts = parts_of(rule)
        ways = sum(log(len(self._bins)) + log(self._options(part)) for part in parts)
        # The order of conditions is immaterial, and one condition alone equals its opposite.
        return max(ways - log(factorial(max(len(parts), 2))), (len(parts) - 1) * log(4))

    def _options(self, part: Condition) -> int:
        bins = self._bins[part.variable]
        if part.variable.unordered:
            return max(2, comb(bins, len(part.levels) + part.missing))
        return 2 * min(max(bins - 1, 1), DISTINCT_THRESHOLDS)
