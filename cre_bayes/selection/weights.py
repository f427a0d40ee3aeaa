"""Each possible rule's share of the error rate.

A rule whose p-value is below its share of the level is a finding however it was proposed: this is
a weighted Bonferroni bound, in which neighbouring cuts count as less than a test each.
The shares are fixed by the covariates, before any outcome is seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import comb, factorial, inf, prod

import numpy as np
from scipy import special

from cre_bayes.data.variables import Variable
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Columns, Condition, Rule, parts_of, rule_of

GRID_BINS = 10  # a number's coarse cuts are round values near its deciles
TO_LONGER = (0.25, 0.15)  # of what is left, to rules beyond one condition; beyond each later one
TO_FINE = 0.1  # of a variable's share, to thresholds off the grid and to sets of several levels
MOST_CLAIM = 2  # times a two-level variable's share, for a variable that splits in more ways
FAVOUR = 4  # times the prior of another variable, for a prognostic one
NAMED = 4  # the same for one in a subgroup that was named in advance
# Neighbouring thresholds give nearly the same test. All those that leave 2% on each side count as
# about 4 t² (Miller and Siegmund 1982), which is this many at t = 5.
MOST_THRESHOLDS = 100
USUAL_CRITICAL = 4.0  # the t at which the grid's cuts are counted; a lower one would count fewer


@dataclass(frozen=True)
class Splits:
    """The ways to split the rows by one variable."""

    axis: Axis  # the coarse grid
    values: np.ndarray  # distinct and ascending
    rows: np.ndarray  # in each of its bins

    @classmethod
    def of(cls, variable: Variable, x: np.ndarray, count: np.ndarray) -> "Splits":
        axis = Axis.learn(variable, x, count, GRID_BINS)
        rows = np.bincount(axis.codes(x), count, len(axis.present))
        return cls(axis, np.unique(x[~np.isnan(x)]), rows)

    def tests(self, t: float) -> float:
        """Return how many independent tests the coarse splits are worth, at this t.

        A category's are each level against the rest. A cut of the grid counts only for its
        probability of passing when its neighbour does not (Hunter 1976; Worsley 1982).
        """
        if self.axis.variable.unordered:
            bins = int(self.axis.present.sum())
            return bins if bins > 2 else 1
        t = np.clip(t, 1e-3, 30)
        found = 0.0
        for order in self.axis.orders(self.rows, self.rows):
            below = np.cumsum(self.rows[order])[:-1]
            correlation = np.exp(-np.diff(special.logit(below / self.rows.sum())) / 2)
            alone = 2 * special.owens_t(t, np.sqrt((1 - correlation) / (1 + correlation)))
            found += 1 + alone.sum() / special.ndtr(-t)
        return found

    @cached_property
    def usual_tests(self) -> float:
        return self.tests(USUAL_CRITICAL)

    def share(self, part: Condition, t: float | None = None) -> float:
        """Return the share of this variable's weight that goes to a condition's split."""
        tests = self.usual_tests if t is None else self.tests(t)
        if self.axis.variable.unordered:
            bins = int(self.axis.present.sum())
            inside = len(part.levels) + part.missing
            if (size := min(inside, bins - inside)) > 1:
                return TO_FINE / (size * (size - 1)) / comb(bins, size)
            has_sets = bins > 3  # of several levels, on both sides
            return (1 - TO_FINE if has_sets else 1) / tests
        thresholds = len(self.values) - 1
        cut = part.threshold
        if cut is None or self._rank(cut) in self._grid:
            has_fine_cuts = thresholds > len(self.axis.cuts)
            return (1 - TO_FINE if has_fine_cuts else 1) / tests
        return TO_FINE / min(thresholds, MOST_THRESHOLDS) / (2 if self.axis.present[-1] else 1)

    def nearest(self, part: Condition) -> list[Condition]:
        """Return the condition moved to the grid's cuts on either side, the nearer first."""
        if (cut := part.threshold) is None:
            return [part]
        at = np.searchsorted(self.axis.cuts, cut)
        side = "high" if part.high < inf else "low"
        around = self.axis.cuts[max(at - 1, 0) : at + 1].tolist()
        around.sort(key=lambda each: abs(self._rank(each) - self._rank(cut)))
        return [replace(part, **{side: each}) for each in around] if around else [part]

    def _rank(self, cut: float) -> int:
        return int(self.values.searchsorted(cut, side="right"))

    @cached_property
    def _grid(self) -> set[int]:
        return set(map(self._rank, self.axis.cuts))


@dataclass(frozen=True)
class BonferroniWeights:
    splits: dict[Variable, Splits]
    depth: int
    # These two count only in the posterior's prior, and never in a test.
    favoured: frozenset[Variable] = frozenset()
    named: frozenset[Variable] = frozenset()

    @classmethod
    def over(cls, columns: Columns, count: np.ndarray, depth: int) -> "BonferroniWeights":
        return cls({v: Splits.of(v, x, count) for v, x in columns.items()}, depth)

    def share(self, rule: Rule) -> float:
        parts = parts_of(rule)
        of_length = self.of_length(len(parts))
        # Conditions can come in any order, and one alone is the same test as its opposite.
        ways = factorial(max(len(parts), 2))
        return max(of_length * ways * prod(self.of_split(part) / 2 for part in parts), 1e-280)

    def thresholds(self, rule: Rule) -> int:
        """Count a rule's thresholds that could have been placed elsewhere."""
        cut = (part for part in parts_of(rule) if part.threshold is not None)
        return sum(len(self.splits[part.variable].values) > 2 for part in cut)

    def on_grid(self, rule: Rule) -> Iterator[Rule]:
        """Yield the rule with its thresholds moved to the grid in each way, the nearest first."""
        options = [self.splits[part.variable].nearest(part) for part in parts_of(rule)]
        return map(rule_of, product(*options))

    def of_length(self, length: int) -> float:
        passed_on = [TO_LONGER[min(each, 1)] for each in range(self.depth - 1)] + [0.0] * length
        return prod(passed_on[: length - 1]) * (1 - passed_on[length - 1])

    def of_variable(self, variable: Variable) -> float:
        return self._claim(variable) / self._claims

    def of_split(self, part: Condition) -> float:
        return self.of_variable(part.variable) * self.splits[part.variable].share(part)

    @cached_property
    def _claims(self) -> float:
        return sum(map(self._claim, self.splits))

    def _claim(self, variable: Variable) -> float:
        claim = min(self.splits[variable].usual_tests, MOST_CLAIM)
        if variable in self.named:
            claim *= NAMED
        return FAVOUR * claim if variable in self.favoured else claim
