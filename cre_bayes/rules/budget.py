"""Each possible rule's share of the error rate. Over all rules, the shares add up to at most 1.

A rule whose p-value is below its share of the level is a finding however it was proposed: this is
a weighted Bonferroni bound. The shares are fixed by the covariates, before any outcome is seen.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import comb, factorial, inf, prod

import numpy as np

from cre_bayes.data.columns.variables import Variable
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Columns, Condition, Rule, parts_of, rule_of

GRID_BINS = 5  # a number's coarse cuts are round values near its quintiles
TO_LONGER = (0.25, 0.15)  # of what is left, to rules beyond one condition; beyond each later one
TO_FINE = 0.1  # of a variable's share, to thresholds off the grid and to sets of several levels
# Neighbouring thresholds give nearly the same test. All those that leave 2% on each side count as
# about 4 t² (Miller and Siegmund 1982), which is this many at t = 5.
MOST_THRESHOLDS = 100


@dataclass(frozen=True)
class Splits:
    """The ways to split the rows by one variable."""

    axis: Axis  # the coarse grid
    values: np.ndarray  # distinct and ascending

    @cached_property
    def coarse(self) -> int:
        """A level against the rest; or a cut of the grid, with missing values on either side."""
        bins, cuts = int(self.axis.present.sum()), len(self.axis.cuts)
        if self.axis.variable.unordered:
            return bins if bins > 2 else 1
        return 2 * cuts + 1 if self.axis.present[-1] else max(cuts, 1)

    def share(self, part: Condition) -> float:
        """Of this variable's budget, for the split that the condition is one side of."""
        if self.axis.variable.unordered:
            bins, inside = int(self.axis.present.sum()), len(part.levels) + part.missing
            if (size := min(inside, bins - inside)) > 1:
                return TO_FINE / (size * (size - 1)) / comb(bins, size)
            return (1 - TO_FINE * (bins > 3)) / self.coarse
        thresholds, cut = len(self.values) - 1, _threshold(part)
        if cut is None or self._rank(cut) in self._rank(self.axis.cuts):
            return (1 - TO_FINE * (thresholds > len(self.axis.cuts))) / self.coarse
        return TO_FINE / min(thresholds, MOST_THRESHOLDS) / (1 + self.axis.present[-1])

    def nearest(self, part: Condition) -> list[Condition]:
        """The condition with its threshold at the grid's cut below, and at the one above."""
        if (cut := _threshold(part)) is None:
            return [part]
        at, side = np.searchsorted(self.axis.cuts, cut), "high" if part.high < inf else "low"
        around = self.axis.cuts[max(at - 1, 0) : at + 1].tolist()
        return [replace(part, **{side: each}) for each in around]

    def _rank(self, cuts: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.searchsorted(self.values, cuts, side="right"))


@dataclass(frozen=True)
class Budget:
    splits: dict[Variable, Splits]
    depth: int

    @classmethod
    def over(cls, columns: Columns, count: np.ndarray, depth: int) -> "Budget":
        splits = {
            variable: Splits(Axis.learn(variable, x, count, GRID_BINS), np.unique(x[~np.isnan(x)]))
            for variable, x in columns.items()
        }
        return cls(splits, depth)

    def share(self, rule: Rule) -> float:
        parts = parts_of(rule)
        passed_on = [TO_LONGER[length > 1] for length in range(1, self.depth)] + [0.0]
        of_length = prod(passed_on[: len(parts) - 1]) * (1 - passed_on[len(parts) - 1])
        # Conditions can come in any order, and one alone is the same test as its opposite.
        ways = factorial(max(len(parts), 2))
        return max(of_length * ways * prod(self._share(part) / 2 for part in parts), 1e-280)

    def simpler(self, rule: Rule) -> Iterator[Rule]:
        """Rules like this one that have a larger share: on the grid, or with fewer conditions."""
        options = [[None, *self.splits[part.variable].nearest(part)] for part in parts_of(rule)]
        found = (rule_of(filter(None, choice)) for choice in product(*options))
        return (
            each
            for each in dict.fromkeys(found)
            if len(each) in (1, len(rule) - 1, len(rule)) and len(each)
        )

    def _share(self, part: Condition) -> float:
        own = self.splits[part.variable]
        return _claim(own) / self._claims * own.share(part)

    @cached_property
    def _claims(self) -> int:
        return sum(map(_claim, self.splits.values()))


def _claim(splits: Splits) -> int:
    """A variable's share goes by its coarse splits, but a category's is at most a number's."""
    return min(splits.coarse, GRID_BINS - 1)


def _threshold(part: Condition) -> float | None:
    return next((end for end in (part.high, part.low) if -inf < end < inf), None)
