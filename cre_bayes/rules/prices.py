"""What a rule must explain to be worth keeping: more, the more rules like it there are."""

from math import comb, factorial, log

import numpy as np

from cre_bayes.rules.axes import Axis
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Condition, Rule, parts_of, rule_of, without

# In units of what one rule explains by chance. The best of m noise rules explains about 2 log m;
# the price can be lower, because each rule must also stand on the other half.
PER_LOG_RULES = 1.7
LEAST = 7.5  # or two short rules would be cheaper than the one that they imitate
# Thresholds and sets of levels are tuned on the whole half, so subsamples cannot expose them.
PER_LOG_CUTS = 1.5
# Shaving a few rows off a true rule loses little, so noise often makes it look like a gain.
PER_LOPSIDED = 6.0


class Prices:
    def __init__(
        self, evidence: Evidence, masks: Masks, axes: list[Axis], prediction: np.ndarray
    ) -> None:
        self._evidence, self._masks = evidence, masks
        self._bins = {axis.variable: int(axis.present.sum()) for axis in axes}
        self._residual = np.full(len(evidence), np.inf)
        self.offer(evidence.total - evidence.weight * prediction)

    def offer(self, residual: np.ndarray) -> None:
        """Take the noise from this fit if it is the best so far; misfit would pass for noise."""
        evidence = self._evidence
        if (residual**2 / evidence.count).sum() < (self._residual**2).dot(1 / evidence.count):
            self._residual, self.squares = residual, residual**2 / evidence.count + evidence.within
            rounding = 1e-12 * (evidence.total**2 / evidence.count).sum()
            # No discount for quiet rows, or two quiet rules could undercut the one they add up to.
            self.floor = (self.squares.sum() + rounding) / evidence.weight.sum()
            self._known: dict[Rule, float] = {}

    def of(self, rules: list[Rule]) -> np.ndarray:
        for rule in rules:
            if rule not in self._known:
                self._known[rule] = self._complexity(rule) * self.noise(rule)
        return np.array([self._known[rule] for rule in rules])

    def noise(self, rule: Rule) -> float:
        """What the rule would explain by chance: robust to unequal variances and to clusters."""
        mask, weight, cluster = self._masks.of(rule), self._evidence.weight, self._evidence.cluster
        centred = mask - weight @ mask / weight.sum()
        variance = self.squares @ centred**2
        if cluster is not None:
            variance = (np.bincount(cluster, centred * self._residual) ** 2).sum()
        return max(variance / max(weight @ centred**2, 1e-300), self.floor)

    def _complexity(self, rule: Rule) -> float:
        parts, count = parts_of(rule), self._evidence.count
        # The order of conditions is immaterial, and one condition alone equals its opposite.
        rules = len(parts) * log(2 * len(self._bins) + 2) - log(factorial(max(len(parts), 2)))
        cuts = sum(log(self._cuts(part)) for part in parts)
        inside = count @ self._masks.of(rule)
        wider = [count @ self._masks.of(rule_of(without(rule, i))) for i in range(len(parts))]
        lopsided = sum(max(0, 2 * inside / rows - 1) ** 2 for rows in wider) if parts[1:] else 0
        return max(LEAST, PER_LOG_RULES * rules) + PER_LOG_CUTS * cuts + PER_LOPSIDED * lopsided

    def _cuts(self, part: Condition) -> float:
        bins = self._bins[part.variable]
        if part.variable.unordered:
            return max(1, comb(bins, len(part.levels) + part.missing) // 2)
        return max(1, bins - 1)
