"""Improving rules on the discovery half: their thresholds, and their conditions one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cre_bayes.rules.axes import Axis
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.filters import is_extreme
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rounding import simplest
from cre_bayes.rules.rule import Condition, Rule, all_hold, parts_of, rule_of, without
from cre_bayes.rules.settings import Discovery

PROPOSALS = 2  # for each way of changing a rule


@dataclass(frozen=True)
class Refiner:
    evidence: Evidence
    masks: Masks
    axes: list[Axis]
    depth: int
    settings: Discovery

    def neighbours(self, rules: list[Rule]) -> Iterator[Rule]:
        """Rules a step away from each of `rules`, and new ones for what those leave unexplained."""
        for rule, residual in zip(rules, self._partial_residuals(rules), strict=False):
            yield self._retuned(rule, residual, 0.0)
            for i, part in enumerate(parts_of(rule)):
                rest = without(rule, i)
                flipped = [*rest, self._opposite(part)]
                yield from [rule_of(rest), rule_of(flipped)] if rest else []
                yield from self._extended(rest, residual)
                yield from self._extended(flipped, residual) if not rest else []
            yield from self._extended(parts_of(rule), residual)
        yield from self._grown(self._partial_residuals(rules)[-1])

    def finished(self, rules: list[Rule], slack: list[float]) -> list[Rule]:
        """Each threshold at the roundest value that explains within `slack` of the best."""
        rules = list(rules)
        for i in range(len(rules)):
            better = self._upright(self._retuned(rules[i], self._partial_residuals(rules)[i], slack[i]))
            if better not in rules:
                rules[i] = better
        return rules

    def _partial_residuals(self, rules: list[Rule]) -> list[np.ndarray]:
        """The scores less the fit of the other rules, for each rule; last, less the whole fit."""
        weight, total = self.evidence.weight, self.evidence.total
        gram, cross = self.masks.gram(rules, weight), self.masks.cross(rules, total)
        slopes = np.linalg.lstsq(gram, cross)[0][1:]
        fits = [weight * self.masks.of(rule) * b for rule, b in zip(rules, slopes, strict=True)]
        rest = total - sum(fits)
        residuals = [*(rest + fit for fit in fits), rest]
        return [each - weight * each.sum() / weight.sum() for each in residuals]

    def _explained(self, weight: np.ndarray, total: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """By groups with these sums, of a residual that sums to zero; nothing if extreme."""
        whole, everyone = self._sizes
        least = max(self.settings.min_leaf, self.settings.min_share * everyone)
        spread = weight * (whole - weight) / whole
        allowed = (np.minimum(rows, everyone - rows) >= least) & (spread > 1e-9 * whole)
        return np.divide(total**2, spread, out=np.zeros(len(total)), where=allowed)

    def _extended(self, base: list[Condition], residual: np.ndarray) -> list[Rule]:
        if len(base) >= self.depth:
            return []
        inside = np.flatnonzero(all_hold(base, self.evidence.columns))
        values = [each[inside] for each in (self.evidence.weight, residual, self.evidence.count)]
        options = []
        for axis, codes in zip(self.axes, self._codes, strict=True):
            own = codes[inside].astype(np.intp)
            sums = [np.bincount(own, each, len(axis.present)) for each in values]
            for order in axis.orders(sums[0], sums[1]):
                for way in (order, order[::-1]) if len(order) > 1 else ():
                    gains = self._explained(*(np.cumsum(each[way[:-1]]) for each in sums))
                    options.append((gains.max(), axis, way[: gains.argmax() + 1]))
        best = sorted(options, key=lambda option: -option[0])[:PROPOSALS]
        return [rule_of([*base, axis.condition(bins)]) for gain, axis, bins in best if gain > 0]

    def _grown(self, residual: np.ndarray) -> Iterator[Rule]:
        frontier: list[list[Condition]] = [[]]
        for _ in range(self.depth):
            longer = [rule for base in frontier for rule in self._extended(base, residual)]
            yield from longer
            frontier = [parts_of(rule) for rule in longer[:PROPOSALS]]

    def _retuned(self, rule: Rule, residual: np.ndarray, slack: float) -> Rule:
        parts = parts_of(rule)
        for i in range(len(parts)):
            if np.isfinite([parts[i].low, parts[i].high]).any():
                inside = all_hold(parts[:i] + parts[i + 1 :], self.evidence.columns)
                parts[i] = self._best_threshold(parts[i], inside, residual, slack)
        better = rule_of(parts)
        extreme = is_extreme(self.masks.of(better), self.evidence.count, self.settings)
        return rule if extreme else better

    def _best_threshold(
        self, part: Condition, inside: np.ndarray, residual: np.ndarray, slack: float
    ) -> Condition:
        values = self.evidence.columns[part.variable]
        observed, gaps = inside & ~np.isnan(values), inside & np.isnan(values) & part.missing
        distinct, which = np.unique(values[observed], return_inverse=True)
        if len(distinct) < 2:
            return part
        upper, sums = np.isfinite(part.high), []
        for each in (self.evidence.weight, residual, self.evidence.count):
            below = np.cumsum(np.bincount(which, each[observed]))
            sums.append((below if upper else below[-1] - below)[:-1] + each[gaps].sum())
        gains = self._explained(*sums)
        best = int(gains.argmax())
        worse = np.r_[-1, np.flatnonzero(gains < gains[best] - slack), len(gains)]
        low, high = distinct[worse[worse < best].max() + 1], distinct[worse[worse > best].min()]
        cut = simplest(low, high, distinct[best : best + 2].mean(), part.variable)
        return replace(part, high=cut) if upper else replace(part, low=cut)

    def _upright(self, rule: Rule) -> Rule:
        """A lone condition equals its opposite, so take the one that is easier to read."""
        if len(rule) > 1:
            return rule
        (part,) = parts_of(rule)
        return rule_of([min(part, self._opposite(part), key=_awkwardness)])

    def _opposite(self, part: Condition) -> Condition:
        return next(axis for axis in self.axes if axis.variable == part.variable).opposite(part)

    @cached_property
    def _codes(self) -> list[np.ndarray]:
        return [axis.codes(self.evidence.columns[axis.variable]) for axis in self.axes]

    @cached_property
    def _sizes(self) -> tuple[float, float]:
        return self.evidence.weight.sum(), self.evidence.count.sum()


def _awkwardness(part: Condition) -> tuple:
    text = str(part)
    indirect = text.endswith(("is not missing", "or missing)"))
    return indirect, len(part.levels), -max(part.levels, default=0), part.high < np.inf
