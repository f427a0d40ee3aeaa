"""What the effect may follow: a rule, a trend in one variable, or a bend in an index."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cre_bayes.data.variables import Variable
from cre_bayes.rules.masks import Chunk
from cre_bayes.rules.rule import Columns, Rule, holds, variables_of

CHUNK_VALUES = 2_000_000
OVERSHOOT = 1  # the most that a straight trend passes the range of the ranks, at an outlier
AS_STRAIGHT = 0.998  # the correlation of evenly spread cuts with their ranks


@dataclass(frozen=True)
class Trend:
    """The share of some cuts that a value exceeds, which is nearly its rank."""

    variable: Variable
    cuts: tuple[float, ...]

    def at(self, columns: Columns) -> np.ndarray:
        values = columns[self.variable]
        return np.where(np.isnan(values), 0.5, np.searchsorted(self.cuts, values) / len(self.cuts))

    @property
    def by_bin(self) -> np.ndarray:
        """The trend's value between each pair of cuts, and last where the variable is missing."""
        return np.append(np.linspace(0, 1, len(self.cuts) + 1), 0.5)

    def __str__(self) -> str:
        return f"trend in {self.variable.name}"


class StraightTrend(Trend):
    """The straight line nearest to a trend. It goes on rising in the tails, where ranks cannot."""

    def at(self, columns: Columns) -> np.ndarray:
        cuts = np.array(self.cuts)
        offsets = cuts - cuts.mean()
        slope = offsets @ np.arange(len(cuts)) / (len(cuts) * offsets @ offsets)
        line = 0.5 + slope * (columns[self.variable] - cuts.mean())
        return np.nan_to_num(np.clip(line, -OVERSHOOT, 1 + OVERSHOOT), nan=0.5)

    def __str__(self) -> str:
        return f"linear trend in {self.variable.name}"


@dataclass(frozen=True)
class Bend:
    """How far an index, a weighted sum of some variables, exceeds a knot, to a power."""

    variables: tuple[Variable, ...]
    centres: tuple[float, ...]  # which stand for missing values too
    slopes: tuple[float, ...]
    knot: float
    end: float  # of the index, beyond which it rises no further
    power: int = 1

    def at(self, columns: Columns) -> np.ndarray:
        parts = zip(self.variables, self.centres, self.slopes, strict=True)
        index = sum(slope * np.nan_to_num(columns[v] - centre) for v, centre, slope in parts)
        return (np.clip(index, self.knot, self.end) - self.knot) ** self.power


Term = Rule | Trend | Bend


@dataclass(frozen=True)
class Product:
    """A smooth interaction of two terms. Only the test of whether effects vary has these."""

    first: Term
    second: Term

    def at(self, columns: Columns) -> np.ndarray:
        return (values_of(self.first, columns) - 0.5) * (values_of(self.second, columns) - 0.5)


def straightened(term: Term) -> StraightTrend | None:
    """Return the straight line beside a trend in ranks, unless the two are nearly the same."""
    if not isinstance(term, Trend):
        return None
    likeness = np.corrcoef(term.cuts, np.arange(len(term.cuts)))[0, 1]
    return StraightTrend(term.variable, term.cuts) if likeness < AS_STRAIGHT else None


def values_of(term: Term | Product, columns: Columns) -> np.ndarray:
    return holds(term, columns) if isinstance(term, Rule) else term.at(columns)


def mentioned(term: Term | Product) -> list[Variable]:
    if isinstance(term, Product):
        return [*mentioned(term.first), *mentioned(term.second)]
    if isinstance(term, Bend):
        return list(term.variables)
    return [term.variable] if isinstance(term, Trend) else variables_of(term)


def chunks(terms: Sequence[Term | Product], columns: Columns, cells: int) -> Iterator[Chunk]:
    """Yield the design, a constant and then the terms, as columns × a few cells at a time."""
    size = max(CHUNK_VALUES // (len(terms) + 1), 1)
    for start in range(0, cells, size):
        part = slice(start, min(start + size, cells))
        own = {variable: values[part] for variable, values in columns.items()}
        design = np.ones((len(terms) + 1, part.stop - start))
        for row, term in zip(design[1:], terms, strict=True):
            row[:] = values_of(term, own)
        yield part, design
