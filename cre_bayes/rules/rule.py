"""Rules, in a canonical form: one condition for each variable, in order of name."""

import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import inf, nextafter
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.data.variables import UNSEEN, Variable

Columns = Mapping[Variable, np.ndarray]


@dataclass(frozen=True)
class Condition:
    """`low < value <= high`, or for an unordered variable one of `levels`; or missing, if set."""

    variable: Variable
    low: float = -inf
    high: float = inf
    levels: tuple[int, ...] = ()
    missing: bool = False

    def __post_init__(self) -> None:
        if self.low >= self.high:  # every empty range is the same range
            object.__setattr__(self, "low", inf)
            object.__setattr__(self, "high", -inf)

    def __and__(self, other: "Condition") -> "Condition":
        return Condition(
            self.variable,
            max(self.low, other.low),
            min(self.high, other.high),
            tuple(level for level in self.levels if level in other.levels),
            self.missing and other.missing,
        )

    def __len__(self) -> int:
        return 2 if -inf < self.low < self.high < inf else 1

    @property
    def threshold(self) -> float | None:
        """The threshold of a condition with one end."""
        return next((end for end in (self.high, self.low) if -inf < end < inf), None)

    @property
    def speaks_of_missing(self) -> bool:
        """Whether it says "is missing", "or missing" or "is not missing"."""
        if self.variable.unordered:
            return self.missing or len(self.levels) == len(self.variable.levels)
        return self.missing or self.threshold is None

    def parts(self) -> list["Condition"]:
        """List the rule's conditions. A range with two ends counts as two."""
        if len(self) == 2:
            return [replace(self, high=inf), replace(self, low=-inf)]
        return [self]

    def holds(self, values: np.ndarray) -> np.ndarray:
        if self.variable.unordered:
            inside = np.isin(values, self.levels)
        else:
            low = max(self.low, UNSEEN) if self.variable.levels else self.low
            inside = (values > low) & (values <= self.high)
        return inside | np.isnan(values) if self.missing else inside

    def __str__(self) -> str:
        name = str(self.variable.name)
        variable = self.variable
        if self.low > self.high or (variable.unordered and not self.levels):
            return f"{name} is missing"
        if variable.unordered and len(self.levels) < len(variable.levels):
            labels = [variable.show(level) for level in self.levels]
            text = f"{name} in {{{', '.join(labels)}}}" if labels[1:] else f"{name} = {labels[0]}"
        elif self.threshold is not None:
            text = self._range()
        else:
            return f"{name} is not missing"
        return f"({text} or missing)" if self.missing else text

    def _range(self) -> str:
        name = self.variable.name
        if self.high == inf:
            low, is_below = _written(self.variable, self.low)
            return f"{name} {'>=' if is_below else '>'} {low}"
        high, is_below = _written(self.variable, self.high)
        text = f"{name} {'<' if is_below else '<='} {high}"
        if self.low == -inf:
            return text
        if nextafter(self.low, inf) == self.high and not is_below:
            return f"{name} = {high}"
        low, is_below = _written(self.variable, self.low)
        return f"{low} {'<=' if is_below else '<'} {text}"


def _written(variable: Variable, end: float) -> tuple[str, bool]:
    """Return the text for one end of a range, and whether the end lies just below that value.

    `age < 40` is held as `age <=` the last float below 40.
    """
    above = nextafter(end, inf)
    if variable.levels:
        is_below = False
    elif variable.kind == "date":
        is_below = bool(variable.encode(pd.Series([variable.show(end)]))[0] == above)
    else:
        is_below = end != 0 and float(f"{above:.15g}") == above
    return variable.show(above if is_below else end), is_below


@dataclass(frozen=True, repr=False)
class Rule:
    """A subgroup, as conditions that must all hold. Rules come from a fit, in `result.rules`.

    `str(rule)` reads in the data's own names and units, and `len(rule)` counts its conditions.
    """

    _conditions: tuple[Condition, ...]

    @property
    def variables(self) -> tuple[Hashable, ...]:
        """The names of the columns that the rule mentions."""
        return tuple(condition.variable.name for condition in self._conditions)

    def mask(self, data: Any) -> np.ndarray:
        """Say which rows of a table the rule holds for.

        A missing value fails a condition unless the rule says `missing`. So does a level that
        the fit never saw, with a `DataWarning`.

        Parameters
        ----------
        data : table
            With the columns that the rule mentions.

        Returns
        -------
        numpy.ndarray of bool
        """
        return holds(self, encode_new(variables_of(self), as_frame(data)))

    def __len__(self) -> int:
        return len(self._parts)

    @cached_property
    def _parts(self) -> tuple[Condition, ...]:
        return tuple(part for condition in self._conditions for part in condition.parts())

    def __str__(self) -> str:
        return " & ".join(str(condition) for condition in self._conditions)

    def __repr__(self) -> str:
        return f"Rule({str(self)!r})"


def rule_of(conditions: Iterable[Condition]) -> Rule:
    merged: dict[Variable, Condition] = {}
    for condition in conditions:
        earlier = merged.get(condition.variable)
        merged[condition.variable] = condition if earlier is None else earlier & condition
    return Rule(tuple(sorted(merged.values(), key=_by_name)))


def parts_of(rule: Rule) -> list[Condition]:
    return list(rule._parts)


def without(rule: Rule, position: int) -> list[Condition]:
    return [part for i, part in enumerate(parts_of(rule)) if i != position]


def variables_of(rule: Rule) -> list[Variable]:
    return [condition.variable for condition in rule._conditions]


def holds(rule: Rule, columns: Columns) -> np.ndarray:
    return all_hold(rule._conditions, columns)


def undecided(rule: Rule, columns: Columns) -> np.ndarray:
    """Say where the rule fails only for want of a value."""
    could_hold = (
        condition if condition.speaks_of_missing else replace(condition, missing=True)
        for condition in rule._conditions
    )
    return all_hold(could_hold, columns) & ~holds(rule, columns)


def design_of(rules: list[Rule], frame: pd.DataFrame) -> np.ndarray:
    """Return a new table's rows × a constant and the rules."""
    columns = encode_new((variable for rule in rules for variable in variables_of(rule)), frame)
    return np.column_stack([np.ones(len(frame), bool), *(holds(rule, columns) for rule in rules)])


def all_hold(conditions: Iterable[Condition], columns: Columns) -> np.ndarray:
    mask = np.ones(len(next(iter(columns.values()), ())), bool)
    for condition in conditions:
        mask &= condition.holds(columns[condition.variable])
    return mask


def _by_name(condition: Condition) -> str:
    return _padded(repr(condition.variable.name))


@lru_cache(4_096)
def _padded(name: str) -> str:
    return re.sub(r"\d+", lambda run: run[0].zfill(20), name)
