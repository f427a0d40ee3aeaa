"""The candidate rules, the paper's three filters, and what became of each candidate."""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from cre_bayes._utils.numerics import ROUNDING, SOLVED
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks, correlations
from cre_bayes.rules.rule import Rule, rule_of, without
from cre_bayes.rules.settings import Discovery

IDLE = 0.1  # a condition that takes out less of a rule's rows must take out a whole subgroup


class CandidateSet:
    def __init__(
        self, proposed: Counter[Rule], evidence: Evidence, masks: Masks, settings: Discovery
    ) -> None:
        self.frequency = proposed
        self.dropped = dict[Rule, str]()
        self._evidence = evidence
        self._masks = masks
        self._settings = settings

    def copy(self) -> "CandidateSet":
        other = CandidateSet(self.frequency.copy(), self._evidence, self._masks, self._settings)
        other.dropped = self.dropped.copy()
        return other

    @property
    def alive(self) -> list[Rule]:
        """The shortest first, and then the most often proposed."""
        rules = [rule for rule in self.frequency if rule not in self.dropped]
        return sorted(rules, key=lambda rule: (len(rule), -self.frequency[rule]))

    def filter(self) -> None:
        """Apply the paper's filters to the trees' proposals."""
        ranked = sorted(self.alive, key=lambda rule: -self.frequency[rule])
        self.drop(ranked[self._settings.max_candidates :], "frequency")
        prune = decay_pruner(self._evidence, self._masks, self._settings.decay)
        for rule in self.alive:
            if (shorter := self._without_idle(prune(rule))) != rule:
                self.dropped[rule] = "decay"
                self.frequency[shorter] += self.frequency[rule]
                self.dropped.pop(shorter, None)
        self._drop_extreme(self.alive)
        self.drop_redundant()

    def add(self, rules: Iterable[Rule]) -> None:
        """Add rules that the scores suggest.

        They may be new, or have been dropped for want of promise.
        """
        self._revive(map(self._without_idle, rules))

    def _without_idle(self, rule: Rule) -> Rule:
        """Drop the conditions that change almost no row."""
        count = self._evidence.count
        inside = count @ self._masks.of(rule) if len(rule) > 1 else 0
        for i in range(len(rule)) if inside else ():
            shorter = rule_of(without(rule, i))
            changed = count @ self._masks.of(shorter) - inside
            if changed < min(IDLE * inside, fewest_rows(count, self._settings)):
                return self._without_idle(shorter)
        return rule

    def _revive(self, rules: Iterable[Rule]) -> None:
        revived = (None, "frequency", "decay", "selection")
        added = [rule for rule in rules if self.dropped.get(rule) in revived]
        for rule in added:
            self.frequency[rule] += 0
            self.dropped.pop(rule, None)
        self._drop_extreme(added)

    def insist_on(self, rules: list[Rule]) -> None:
        """Add rules of the user's own, in place of any proposal that splits the rows alike."""
        for rule in rules:
            self.dropped.pop(rule, None)
        self._revive(rules)
        own = [rule for rule in rules if rule not in self.dropped]
        ranked = list(dict.fromkeys([*own, *self.alive]))
        self.drop(redundant(ranked, self._masks, self._evidence.count, 1.0), "redundant")

    def drop(self, rules: Iterable[Rule], reason: str) -> None:
        self.dropped |= dict.fromkeys(rules, reason)

    def drop_redundant(self) -> None:
        count = self._evidence.count
        limit = self._settings.max_correlation
        self.drop(redundant(self.alive, self._masks, count, limit), "redundant")

    def rename(self, old: Rule, new: Rule) -> None:
        """Replace a rule by another way to write the same split."""
        frequency = self.frequency.pop(old)
        self.frequency[new] += frequency
        self.dropped.pop(new, None)

    def _drop_extreme(self, rules: list[Rule]) -> None:
        count = self._evidence.count
        settings = self._settings
        extreme = (r for r in rules if is_extreme(self._masks.of(r), count, settings))
        self.drop(extreme, "extreme")


def decay_pruner(evidence: Evidence, masks: Masks, decay: float) -> Callable[[Rule], Rule]:
    """Make a function that prunes conditions which add too little to what a rule explains."""
    mass = evidence.mass / evidence.mass.sum()
    centred = mass * (evidence.pseudo_outcome - mass @ evidence.pseudo_outcome)

    @cache
    def explained(rule: Rule) -> float:
        mask = masks.of(rule)
        share = mass @ mask
        return float((centred @ mask) ** 2 / max(share * (1 - share), ROUNDING))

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
    inside = count @ mask
    rows = count.sum()
    return min(inside, rows - inside) < fewest_rows(count, settings)


def fewest_rows(count: np.ndarray, settings: Discovery) -> float:
    """Return the fewest rows that a rule must hold for, and fail for."""
    return max(settings.min_leaf, settings.min_share * count.sum())


def redundant(rules: list[Rule], masks: Masks, count: np.ndarray, limit: float) -> list[Rule]:
    """Return the rules that are too correlated, either way, with a kept one earlier in the list."""
    close = np.abs(correlations(masks.gram(rules, count))) >= limit - SOLVED
    kept: list[int] = []
    for i in range(len(rules)):
        if not close[i, kept].any():
            kept.append(i)
    return [rule for i, rule in enumerate(rules) if i not in kept]
