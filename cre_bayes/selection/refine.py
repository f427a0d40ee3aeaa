"""Improving rules: their thresholds, and their conditions one at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations

import numpy as np

from cre_bayes._utils.numerics import SOLVED
from cre_bayes.data.variables import Variable
from cre_bayes.rules.axes import Axis, Ladder, simplest
from cre_bayes.rules.candidates import fewest_rows, is_extreme
from cre_bayes.rules.counting import gather, tally, tally_each
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Condition, Rule, all_hold, parts_of, rule_of, without
from cre_bayes.rules.settings import Discovery

PROPOSALS = 2  # for each way of changing a rule
Cut = tuple[float, Axis, np.ndarray]  # what it explains, and the bins on its side


@dataclass(frozen=True)
class Refiner:
    evidence: Evidence
    masks: Masks
    axes: list[Axis]
    depth: int
    settings: Discovery
    _ladders: dict[Variable, Ladder] = field(default_factory=dict)

    def neighbours(self, rules: list[Rule]) -> Iterator[Rule]:
        """Yield rules a step away from each of `rules`, and new ones to replace none or several."""
        residual_without = self.residuals(rules)
        for i, rule in enumerate(rules):
            residual = residual_without([i])
            yield from (self._retuned(each, residual, 0.0) for each in self._edits(rule, residual))
        for group in [[], *_related(rules)]:
            residual = residual_without(group)
            # A rule can pass for its parent less its sibling, and is then a flip of that sibling.
            flips = [flip for i in group for flip in self._flips(rules[i])]
            yield from (self._retuned(r, residual, 0.0) for r in [*self._grown(residual), *flips])

    def rounded(self, rule: Rule, others: list[Rule], slack: float) -> Rule:
        """Move each threshold to the roundest value that explains within `slack` of the best."""
        return self._retuned(rule, self.residuals([rule, *others])([0]), slack)

    def slopes(self, rules: list[Rule]) -> np.ndarray:
        gram = self.masks.gram(rules, self.evidence.weight)
        return np.linalg.lstsq(gram, self.masks.cross(rules, self.evidence.total))[0][1:]

    def residuals(self, rules: list[Rule]) -> Callable[[list[int]], np.ndarray]:
        """Make a function from some rules' positions to the scores less the others' fit."""
        weight = self.evidence.weight
        total = self.evidence.total
        slopes = self.slopes(rules)

        def without_these(skipped: list[int]) -> np.ndarray:
            others = (i for i in range(len(rules)) if i not in skipped)
            rest = total - weight * sum(slopes[i] * self.masks.of(rules[i]) for i in others)
            return rest - weight * rest.sum() / weight.sum()

        return without_these

    def _edits(self, rule: Rule, residual: np.ndarray) -> Iterator[Rule]:
        yield rule
        yield from self._extended(parts_of(rule), residual)
        for i in range(len(parts_of(rule))):
            rest = without(rule, i)
            flipped = self._flipped(rule, i)
            yield from self._extended(rest, residual)
            yield from (
                [rule_of(rest), rule_of(flipped)] if rest else self._extended(flipped, residual)
            )

    def _flips(self, rule: Rule) -> list[Rule]:
        positions = range(len(parts_of(rule))) if len(rule) > 1 else []
        return [rule_of(self._flipped(rule, i)) for i in positions]

    def _flipped(self, rule: Rule, i: int) -> list[Condition]:
        return [*without(rule, i), self._opposite(parts_of(rule)[i])]

    def _explained(self, weight: np.ndarray, total: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return what groups with these sums explain of a residual, or 0 if they are extreme."""
        whole, everyone, least = self._sizes
        spread = weight * (whole - weight) / whole
        allowed = (np.minimum(rows, everyone - rows) >= least) & (spread > SOLVED * whole)
        return np.divide(total**2, spread, out=np.zeros(total.shape), where=allowed)

    def _summands(self, cells: np.ndarray, residual: np.ndarray) -> np.ndarray:
        by_cell = self.evidence.weight, residual, self.evidence.count
        return gather(cells, *(np.require(each, float, ["C", "W"]) for each in by_cell))

    def _extended(self, base: list[Condition], residual: np.ndarray) -> list[Rule]:
        if len(base) >= self.depth:
            return []
        inside = np.flatnonzero(all_hold(base, self.evidence.columns))
        values = self._summands(inside, residual)
        options = self._cuts_of_numbers(inside, values)
        for axis, codes in self._other_codes:
            sums = tally(codes, inside, values, len(axis.present))
            for order in axis.orders(sums[0], sums[1]):
                for way in (order, order[::-1]) if len(order) > 1 else ():
                    gains = self._explained(*(np.cumsum(each[way[:-1]]) for each in sums))
                    options.append((gains.max(), axis, way[: gains.argmax() + 1]))
        best = sorted(options, key=lambda option: -option[0])[:PROPOSALS]
        return [rule_of([*base, axis.condition(bins)]) for gain, axis, bins in best if gain > 0]

    def _cuts_of_numbers(self, inside: np.ndarray, values: np.ndarray) -> list[Cut]:
        """Find the best cuts of the variables that have one order, all at once."""
        axes, codes = self._ordered_codes
        if not axes:
            return []
        size = max(len(axis.present) for axis in axes)
        below = tally_each(codes, inside, values, size).cumsum(axis=1)
        sides = np.stack([below, below[:, -1:] - below], axis=1)  # axes × sides × cuts × sums
        gains = self._explained(*np.moveaxis(sides, -1, 0))
        gains *= (sides[..., 2] > 0).all(axis=1, keepdims=True)  # a cut must divide the rows
        found = []
        for best in np.argsort(-gains.max(axis=2), axis=None, kind="stable")[:PROPOSALS]:
            j, side = divmod(int(best), 2)
            bins = np.flatnonzero(axes[j].present)
            is_above = bins > gains[j, side].argmax()
            found.append((gains[j, side].max(), axes[j], bins[is_above == side]))
        return found

    def _grown(self, residual: np.ndarray) -> Iterator[Rule]:
        frontier: list[list[Condition]] = [[]]
        for _ in range(self.depth):
            longer = [rule for base in frontier for rule in self._extended(base, residual)]
            yield from longer
            frontier = [parts_of(rule) for rule in longer[:PROPOSALS]]
            frontier += [[self._opposite(base[0])] for base in frontier[:1] if len(base) == 1]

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
        ladder = self._ladder(part.variable)
        cells = np.flatnonzero(inside)
        by_rung = tally(ladder.codes, cells, self._summands(cells, residual), len(ladder.low) + 1)
        if len(rungs := np.flatnonzero(by_rung[2][:-1])) < 2:
            return part
        upper = np.isfinite(part.high)
        sums = []
        for each in by_rung:
            below = np.cumsum(each[rungs])
            sums.append((below if upper else below[-1] - below)[:-1] + each[-1] * part.missing)
        gains = self._explained(*sums)
        best = int(gains.argmax())
        worse = np.r_[-1, np.flatnonzero(gains < gains[best] - slack), len(gains)]
        low = ladder.low[rungs]
        high = ladder.high[rungs]
        ends = low[worse[worse < best].max() + 1], high[worse[worse > best].min()]
        cut = simplest(*ends, (high[best] + low[best + 1]) / 2, part.variable)
        return replace(part, high=cut) if upper else replace(part, low=cut)

    def plainest(self, rule: Rule) -> Rule:
        """Drop idle conditions, or swap a lone condition for its opposite if that is plainer."""
        mask = self.masks.of(rule)
        parts = parts_of(rule)
        for i in range(len(parts)) if len(parts) > 1 else ():
            strict = rule_of([*without(rule, i), replace(parts[i], missing=False)])
            for plainer in (rule_of(without(rule, i)), strict):
                if plainer != rule and (self.masks.of(plainer) == mask).all():
                    return self.plainest(plainer)
        if len(parts) > 1:
            return rule
        share = np.average(mask, weights=self.evidence.count)
        return rule_of([self._axis(parts[0]).readable(parts[0], share)])

    def _opposite(self, part: Condition) -> Condition:
        return self._axis(part).opposite(part)

    def _axis(self, part: Condition) -> Axis:
        return next(axis for axis in self.axes if axis.variable == part.variable)

    @cached_property
    def _ordered_codes(self) -> tuple[list[Axis], np.ndarray]:
        axes = list(filter(_has_one_order, self.axes))
        codes = [axis.codes(self.evidence.columns[axis.variable]) for axis in axes]
        return axes, np.ascontiguousarray(np.transpose(codes))

    @cached_property
    def _other_codes(self) -> list[tuple[Axis, np.ndarray]]:
        axes = (axis for axis in self.axes if not _has_one_order(axis))
        return [(axis, axis.codes(self.evidence.columns[axis.variable])) for axis in axes]

    def _ladder(self, variable: Variable) -> Ladder:
        if variable not in self._ladders:
            self._ladders[variable] = Ladder.of(self.evidence.columns[variable])
        return self._ladders[variable]

    @cached_property
    def _sizes(self) -> tuple[float, float, float]:
        """The whole weight, all the rows, and the fewest that a rule may leave on one side."""
        count = self.evidence.count
        return self.evidence.weight.sum(), count.sum(), fewest_rows(count, self.settings)


def _has_one_order(axis: Axis) -> bool:
    return not (axis.variable.unordered or axis.present[-1])


def _related(rules: list[Rule]) -> list[list[int]]:
    """Group the rules that share a variable: in pairs, and all together."""
    names = [set(rule.variables) for rule in rules]
    pairs = [[i, j] for i, j in combinations(range(len(rules)), 2) if names[i] & names[j]]
    circles = {tuple(j for j, other in enumerate(names) if own & other) for own in names}
    return pairs + [list(circle) for circle in sorted(circles) if len(circle) > 2]
