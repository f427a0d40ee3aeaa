"""What a rule's t statistic must reach, when the rows that found the rule also test it."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import special

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.infer import inestimable
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.inference.selective import SelectiveTest
from cre_bayes.rules.rule import Rule
from cre_bayes.selection.weights import BonferroniWeights


@dataclass(frozen=True)
class CriticalValues:
    """A weighted Bonferroni bound over all the rules that could have been found."""

    scored: ScoredStudy
    weights: BonferroniWeights
    significance: float
    is_final: ClassVar[bool] = True  # whether a rule that passes is reported

    @classmethod
    def over(cls, scored: ScoredStudy, depth: int, significance: float) -> "CriticalValues":
        """Share the error rate among all the rules of a study's modifiers, up to a length."""
        weights = BonferroniWeights.over(scored.modifiers, scored.study.count, depth)
        return cls(scored, weights, significance)

    def at(self, significance: float) -> "CriticalValues":
        is_same = significance == self.significance
        return self if is_same else replace(self, significance=significance)

    def squared(self, rule: Rule) -> float:
        """Return the t² that a rule must reach, in a large study."""
        tail = max(self.significance * self.weights.share(rule) / 2, TINY)
        return special.ndtri(tail) ** 2

    def selective(self, rules: list[Rule]) -> SelectiveTest:
        shares = np.array([self.weights.share(rule) for rule in rules])
        masks = self.scored.masks(rules)
        test = SelectiveTest.measure(self.scored, masks, shares, self.significance)
        return replace(test, thresholds=np.array(list(map(self.weights.thresholds, rules)), int))

    def failure(self, rules: list[Rule]) -> tuple[Rule, str] | None:
        """Return the weakest of some rules fitted together, and why it fails, unless all pass."""
        for i, reason in inestimable(self.scored, self.scored.masks(rules)).items():
            return rules[i], reason
        if not rules or not self.is_final:
            return None
        log_p = self.selective(rules).log_p_values
        if log_p.max() > np.log(max(self.significance, TINY)):
            return rules[log_p.argmax()], "significance"
        return None


class Shortlist(CriticalValues):
    """Lower values, for a half of the rows whose rules the other half will test."""

    is_final = False

    def squared(self, rule: Rule) -> float:
        # Half the rows explain half as much, and asking for a little more keeps out noise.
        return 0.6 * super().squared(rule)
