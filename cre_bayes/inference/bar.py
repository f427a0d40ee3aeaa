"""The bar that a rule must clear when the rows that found it also measure it."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.scores import Scored
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.rule import Rule


@dataclass(frozen=True)
class Bar:
    scored: Scored
    budget: Budget
    significance: float
    leader: list[Rule]  # the best single condition, if there is any

    def allowance(self, rules: list[Rule]) -> Allowance:
        shares = np.array([self.budget.share(rule) for rule in rules])
        return Allowance.measure(self.scored, self.scored.masks(rules), shares, self.significance)

    def stand_ins(self, rules: list[Rule]) -> dict[Rule, Rule]:
        """For each rule that misses the bar, a simpler one that clears it, if there is one.

        The bar is set over all rules, so trying these costs nothing.
        """
        kept = [rule for rule in rules if self.scored.estimable(self.scored.masks([rule]))]
        replaced: dict[Rule, Rule] = {}
        while untried := [rule for rule in kept if rule not in replaced.values()]:
            log_p = dict(zip(kept, self.allowance(kept).log_p_values, strict=True))
            weakest = max(untried, key=lambda rule: log_p[rule])
            if self._clears(log_p[weakest]):
                break
            kept.remove(weakest)
            options = [*self.budget.simpler(weakest), *(self.leader if not kept else [])]
            if best := self._best([each for each in options if each not in [*rules, *kept]], kept):
                replaced[weakest] = best
                kept.append(best)
        return replaced

    def _best(self, options: list[Rule], others: list[Rule]) -> Rule | None:
        log_p = {
            rule: self.allowance([rule, *others]).log_p_values[0]
            for rule in options
            if self._adds_to(rule, others)
        }
        best = min(log_p, key=lambda rule: log_p[rule], default=None)
        return best if best is not None and self._clears(log_p[best]) else None

    def _adds_to(self, rule: Rule, others: list[Rule]) -> bool:
        masks = self.scored.masks([rule, *others])
        design = np.column_stack([np.ones(len(masks)), masks])
        independent = np.linalg.matrix_rank(design.T @ design, rtol=1e-11) == design.shape[1]
        return independent and self.scored.estimable(masks[:, :1])

    def _clears(self, log_p: float) -> bool:
        return bool(np.exp(min(log_p, 0)) <= self.significance)
