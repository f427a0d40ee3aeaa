"""The paper's three filters: decay pruning, extreme rules and redundant rules."""

from collections.abc import Callable
from functools import cache

import numpy as np

from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks, correlations
from cre_bayes.rules.rule import Rule, rule_of, without
from cre_bayes.rules.settings import Discovery


def decay_pruner(evidence: Evidence, masks: Masks, decay: float) -> Callable[[Rule], Rule]:
    """Prunes conditions that add too little to the sum of squares that a rule explains."""
    mass = evidence.mass / evidence.mass.sum()
    centred = mass * (evidence.pseudo_outcome - mass @ evidence.pseudo_outcome)

    @cache
    def explained(rule: Rule) -> float:
        mask = masks.of(rule)
        share = mass @ mask
        return float((centred @ mask) ** 2 / max(share * (1 - share), 1e-12))

    def prune(rule: Rule) -> Rule:
        while len(rule) > 1:
            shorter = (rule_of(without(rule, i)) for i in range(len(rule)))
            # A rule that explains far less than its parent may still correct that parent.
            closest = min(shorter, key=lambda each: abs(explained(each) - explained(rule)))
            if abs(explained(rule) - explained(closest)) >= decay * explained(rule):
                break
            rule = closest
        return rule

    return prune


def is_extreme(mask: np.ndarray, count: np.ndarray, settings: Discovery) -> bool:
    inside, rows = count @ mask, count.sum()
    return min(inside, rows - inside) < fewest_rows(count, settings)


def fewest_rows(count: np.ndarray, settings: Discovery) -> float:
    """That a rule must hold for, and fail for."""
    return max(settings.min_leaf, settings.min_share * count.sum())


def redundant(rules: list[Rule], masks: Masks, count: np.ndarray, limit: float) -> list[Rule]:
    """The rules that are too correlated, either way, with a kept one earlier in the list."""
    close = np.abs(correlations(masks.gram(rules, count))) >= limit - 1e-9
    kept: list[int] = []
    for i in range(len(rules)):
        if not close[i, kept].any():
            kept.append(i)
    return [rule for i, rule in enumerate(rules) if i not in kept]
