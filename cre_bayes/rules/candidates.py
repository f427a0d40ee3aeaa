"""The candidate rules, and what became of each."""

from collections import Counter
from collections.abc import Iterable

from cre_bayes.rules import filters
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.settings import Discovery


class Candidates:
    def __init__(
        self, proposed: Counter[Rule], evidence: Evidence, masks: Masks, settings: Discovery
    ) -> None:
        self.frequency, self.dropped = proposed, dict[Rule, str]()
        self._evidence, self._masks, self._settings = evidence, masks, settings

    def copy(self) -> "Candidates":
        other = Candidates(self.frequency.copy(), self._evidence, self._masks, self._settings)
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
        prune = filters.decay_pruner(self._evidence, self._masks, self._settings.decay)
        for rule in self.alive:
            if (shorter := prune(rule)) != rule:
                self.dropped[rule] = "decay"
                self.frequency[shorter] += self.frequency[rule]
                self.dropped.pop(shorter, None)
        self._drop_extreme(self.alive)
        self.drop_redundant()

    def add(self, rules: Iterable[Rule]) -> None:
        """Rules that the scores suggest may be new, or ones dropped for want of promise."""
        revived = (None, "frequency", "decay", "selection")
        added = [rule for rule in rules if self.dropped.get(rule) in revived]
        for rule in added:
            self.frequency[rule] += 0
            self.dropped.pop(rule, None)
        self._drop_extreme(added)

    def drop(self, rules: Iterable[Rule], reason: str) -> None:
        self.dropped |= dict.fromkeys(rules, reason)

    def drop_redundant(self) -> None:
        count, limit = self._evidence.count, self._settings.max_correlation
        self.drop(filters.redundant(self.alive, self._masks, count, limit), "redundant")

    def rename(self, old: Rule, new: Rule) -> None:
        """For two ways to write one split."""
        frequency = self.frequency.pop(old)
        self.frequency[new] += frequency
        self.dropped.pop(new, None)

    def _drop_extreme(self, rules: list[Rule]) -> None:
        count, settings = self._evidence.count, self._settings
        extreme = (r for r in rules if filters.is_extreme(self._masks.of(r), count, settings))
        self.drop(extreme, "extreme")
