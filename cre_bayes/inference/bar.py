"""The bar that a rule must clear when the rows that found it also measure it."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.sandwich import within_strata
from cre_bayes.inference.scores import Scored
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.rule import Rule


@dataclass(frozen=True)
class Bar:
    scored: Scored
    budget: Budget
    significance: float
    # The share of the bar's t² that is asked for. Under 1 it draws up a shortlist, which needs
    # only to be estimable, since fresh rows will make the test.
    height: float = 1.0

    def squared(self, rule: Rule) -> float:
        """The t² to reach, in a large study."""
        chance = max(self.significance * self.budget.share(rule) / 2, 1e-300)
        return self.height * special.ndtri(chance) ** 2

    def allowance(self, rules: list[Rule]) -> Allowance:
        shares = np.array([self.budget.share(rule) for rule in rules])
        return Allowance.measure(self.scored, self.scored.masks(rules), shares, self.significance)

    def failure(self, rules: list[Rule]) -> tuple[Rule, str] | None:
        """Return the weakest of some rules fitted together, and why, unless all clear the bar."""
        for i, reason in inestimable(self.scored, self.scored.masks(rules)).items():
            return rules[i], reason
        if self.height < 1 or not rules:
            return None
        log_p = self.allowance(rules).log_p_values
        if log_p.max() > np.log(max(self.significance, 1e-300)):
            return rules[log_p.argmax()], "significance"
        return None


def inestimable(
    scored: Scored, masks: np.ndarray, among: np.ndarray | bool = True
) -> dict[int, str]:
    """Say why each rule that some cells cannot measure is so, by its position."""
    design = np.column_stack([np.ones(len(masks)), masks])
    weight = scored.scores.weight * among
    if scored.strata is not None:
        design = within_strata(design, scored.strata, weight, weight)[0]
    gram, kept, dropped = design.T * weight @ design, [0], {}
    for j in range(1, design.shape[1]):
        if not scored.estimable(masks[:, j - 1], among):
            dropped[j - 1] = "too few rows"
        elif np.linalg.matrix_rank(gram[np.ix_([*kept, j], [*kept, j])], rtol=1e-11) <= len(kept):
            dropped[j - 1] = "dependent"
        else:
            kept.append(j)
    return dropped
