"""Modifiers in coarse bins, so that trees propose the same few thresholds again and again."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import inf

import numpy as np
import pandas as pd

from cre_bayes.data.variables import Variable
from cre_bayes.rules.rule import Condition

BINS = 24
SLACK = 0.3  # of a bin, by which a cut may move to reach a round number
RUNGS = 8_000
CUT_FROM = 100_000  # cells, at most about twice as many, from which the cuts are learned
MOST_ROWS = 0.75  # a threshold that holds for more is written for the few that it leaves out


@dataclass(frozen=True)
class Axis:
    """A variable's bins. The last bin is for missing values."""

    variable: Variable
    cuts: np.ndarray
    present: np.ndarray  # which bins hold rows

    @classmethod
    def learn(
        cls,
        variable: Variable,
        values: np.ndarray,
        count: np.ndarray,
        bins: int = BINS,
        slack: float = SLACK,
    ) -> "Axis":
        cuts = np.empty(0) if variable.unordered else _cuts(variable, values, count, bins, slack)
        size = len(variable.levels) + 1 if variable.unordered else len(cuts) + 2
        codes = cls(variable, cuts, np.ones(size, bool)).codes(values)
        return cls(variable, cuts, np.bincount(codes, minlength=size) > 0)

    def codes(self, values: np.ndarray) -> np.ndarray:
        codes = values if self.variable.unordered else np.searchsorted(self.cuts, values)
        return np.where(np.isnan(values), len(self.present) - 1, codes).astype(np.int16)

    def sums(self, column: np.ndarray, values: Iterable[np.ndarray]) -> np.ndarray:
        """Sum each row of `values` over the cells in each bin of a column."""
        codes = self.codes(column).astype(np.intp)
        return np.array([np.bincount(codes, each, len(self.present)) for each in values])

    def orders(self, weight: np.ndarray, total: np.ndarray) -> list[np.ndarray]:
        """Return orders in which to cut the bins: levels by mean, missing last or first."""
        bins = np.flatnonzero(self.present)
        if self.variable.unordered:
            means = np.divide(total, weight, out=np.zeros(len(total)), where=weight > 0)
            return [bins[np.argsort(means[bins], kind="stable")]]
        return [bins, np.roll(bins, 1)] if self.present[-1] and len(bins) > 2 else [bins]

    def sides(self) -> list[np.ndarray]:
        """Return one side of each plain split, as its bins: a level against the rest, or a cut."""
        bins = np.flatnonzero(self.present)
        ones = np.ones(len(self.present))
        if self.variable.unordered:
            return list(bins[len(bins) <= 2 :, None])
        return [order[:end] for order in self.orders(ones, ones) for end in range(1, len(order))]

    def condition(self, bins: np.ndarray) -> Condition:
        """Return the condition for a start or an end of one of the orders."""
        last = len(self.present) - 1
        missing = bool(last in bins)
        observed = sorted(int(b) for b in bins if b != last)
        if self.variable.unordered:
            return Condition(self.variable, levels=tuple(observed), missing=missing)
        if not observed:
            return Condition(self.variable, inf, -inf, missing=True)
        edges = [-inf, *self.cuts.tolist(), inf]
        return Condition(self.variable, edges[observed[0]], edges[observed[-1] + 1], (), missing)

    def opposite(self, condition: Condition) -> Condition:
        missing = bool(self.present[-1]) and not condition.missing
        if self.variable.unordered:
            others = [b for b in np.flatnonzero(self.present[:-1]) if b not in condition.levels]
            return Condition(self.variable, levels=tuple(map(int, others)), missing=missing)
        if condition.low == -inf or condition.low > condition.high:
            return Condition(self.variable, low=condition.high, missing=missing)
        return Condition(self.variable, high=condition.low, missing=missing)

    def readable(self, condition: Condition, share: float) -> Condition:
        """Return the condition, true of `share` of the rows, or its opposite if plainer.

        It avoids `or missing` and long lists. Then it names a small group rather than everyone
        else, unless the variable has two levels; then the higher level, or `>`.
        """

        def awkwardness(option: tuple[Condition, float]) -> tuple:
            part, holding = option
            indirect = str(part).endswith(("is not missing", "or missing)"))
            most = holding > MOST_ROWS and len(self.variable.levels) != 2
            return indirect, len(part.levels), most, -max(part.levels, default=0), part.high < inf

        return min((condition, share), (self.opposite(condition), 1 - share), key=awkwardness)[0]


@dataclass(frozen=True)
class Ladder:
    """A number's distinct values as rungs, for placing a threshold. Very many share rungs."""

    codes: np.ndarray  # each cell's rung; one beyond the last if it is missing
    low: np.ndarray  # each rung's least value
    high: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Ladder":
        distinct = np.unique(values[~np.isnan(values)])
        starts = np.arange(0, len(distinct), 1 + len(distinct) // RUNGS)
        high = distinct[np.append(starts[1:], len(distinct)) - 1]
        codes = np.searchsorted(high, values).astype(np.int16)  # NaN sorts last
        return cls(codes, distinct[starts], high)


def _cuts(
    variable: Variable, values: np.ndarray, count: np.ndarray, bins: int, slack: float
) -> np.ndarray:
    observed = np.flatnonzero(~np.isnan(values))
    if len(observed) > 2 * CUT_FROM and len(pd.unique(values[:CUT_FROM])) > RUNGS:
        observed = observed[:: len(observed) // CUT_FROM]
    distinct, which = np.unique(values[observed], return_inverse=True)
    if len(distinct) <= bins:
        windows = [(i, i) for i in range(len(distinct) - 1)]
    else:
        reached = np.cumsum(np.bincount(which, count[observed])) / count[observed].sum()
        ends = (np.arange(1, bins)[:, None] + [-slack, slack]) / bins
        windows = np.searchsorted(reached, ends).clip(max=len(distinct) - 2).tolist()
    ranges = [(distinct[first], distinct[last + 1]) for first, last in windows]
    return np.unique([simplest(low, high, (low + high) / 2, variable) for low, high in ranges])


@lru_cache(2**14)  # each grid over a variable asks for much the same cuts
def simplest(low: float, high: float, near: float, variable: Variable) -> float:
    """Return the roundest number in [low, high); of several, the closest to `near`."""
    if variable.kind == "number" and low <= 0 < high:
        return 0.0
    # A round count of days or of levels is no rounder to read.
    top = math.ceil(math.log10(max(abs(low), abs(high)))) if variable.kind == "number" else 0
    for power in range(top, top - 17, -1):
        for multiple in (10, 5) if variable.kind == "number" else (10,):
            step = multiple * 10.0 ** (power - 1)
            around = (math.floor(near / step) + offset for offset in (-1, 0, 1, 2))
            options = [float(f"{count * multiple}e{power - 1}") for count in around]
            if inside := [value for value in options if low <= value < high]:
                return min(inside, key=lambda value: abs(value - near))
    return float(low)
