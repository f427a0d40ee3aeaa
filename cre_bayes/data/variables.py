"""What a column is, and how its values become numbers and read back as text."""

import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from cre_bayes._utils.exceptions import DataError, option

VariableKind = Literal["number", "date", "ordered", "category"]

# The entry of a table's `attrs` in which a reader leaves the code behind each value label.
VALUE_CODES = "value_codes"
UNSEEN = -1.0  # the code of a level that the fit never met
_EPOCH = pd.Timestamp(0).as_unit("s")
_DAY = pd.Timedelta(days=1).as_unit("s")
_SAME_TRUTH = {"0": "False", "1": "True", "False": "0", "True": "1"}
_INFERRED: dict[str, VariableKind] = {
    **dict.fromkeys(["integer", "floating", "mixed-integer-float", "decimal"], "number"),
    **dict.fromkeys(["timedelta", "timedelta64", "empty"], "number"),
    **dict.fromkeys(["date", "datetime", "datetime64", "period"], "date"),
}


@dataclass(frozen=True)
class Variable:
    """A covariate. Numbers stay as they are, dates become days, and levels their position."""

    name: Hashable
    kind: VariableKind
    levels: tuple[str, ...] = ()

    def __hash__(self) -> int:
        return hash(self.name)  # rules are hashed very often, and levels can be many

    @property
    def unordered(self) -> bool:
        return self.kind == "category"

    def encode(self, column: pd.Series) -> np.ndarray:
        if not self.levels:
            return as_numbers(column, dates=True) if self.kind == "date" else as_decimals(column)
        codes, labels = factorize(column)
        position = {level: float(i) for i, level in enumerate(self.levels)}
        found = [position.get(k, position.get(_SAME_TRUTH.get(k, k), UNSEEN)) for k in labels]
        return np.array([*found, np.nan])[codes]

    def show(self, value: float) -> str:
        if self.levels:
            return self.levels[int(value)]
        if self.kind == "date":
            moment = pd.Timestamp(round(value * 86_400e6), unit="us")
            return str(moment).removesuffix(" 00:00:00")
        return label(value)


def kind_of(column: pd.Series) -> VariableKind:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "ordered" if column.dtype.ordered else "category"
    if types.is_complex_dtype(column):
        raise DataError(f"Column {column.name!r} holds complex numbers. Use real numbers.")
    return _INFERRED.get(types.infer_dtype(column, skipna=True), "category")


def label(value: Any) -> str:
    """Write a level as text. 1 and 1.0 are one level, since a gap turns integers into floats."""
    if (
        isinstance(value, float | np.floating)
        and float(value).is_integer()
        and abs(float(value)) < 1e16
    ):
        return str(int(value))
    return str(value)


def factorize(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return codes, with -1 for missing, and the label of each code."""
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError):
        raise DataError(
            f"Column {column.name!r} holds lists or other nested values. "
            "Flatten it, or leave it out of " + option("covariates") + "."
        ) from None
    return codes, [label(value) for value in np.asarray(values)]


def in_natural_order(labels: Iterable[str]) -> tuple[str, ...]:
    """Sort numbers by size, and text with its runs of digits by size: `b2` before `b10`."""

    def key(text: str) -> tuple:
        if re.fullmatch(r"-?\d+(\.\d+)?", text):
            return 0, float(text), text
        return 1, re.sub(r"\d+", lambda run: run[0].zfill(20), text), text

    return tuple(sorted(labels, key=key))


def merge_orders(name: Hashable, orders: list[list]) -> list:
    """Return the one order of an ordered category's levels that agrees with every partition's."""
    sorter: TopologicalSorter = TopologicalSorter({level: () for each in orders for level in each})
    steps = {pair for each in orders for pair in pairwise(each)}
    for lower, higher in steps:
        sorter.add(higher, lower)
    with suppress(CycleError):
        if steps.issuperset(pairwise(merged := list(sorter.static_order()))):
            return merged
    raise DataError(
        f"The partitions do not settle the order of the levels of {name!r}. Write each with all "
        "the levels, in one order."
    )


def as_numbers(column: pd.Series, *, dates: bool = False) -> np.ndarray:
    """Convert a column to floats, with NaN for missing values, and dates and durations in days."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    try:
        if dates:
            column = (_as_dates(column) - _EPOCH) / _DAY
        elif kind_of(column) == "date":
            raise TypeError
        elif types.infer_dtype(column, skipna=True).startswith("timedelta"):
            column = pd.to_timedelta(column) / _DAY
        return pd.to_numeric(column).to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        wanted = "dates" if dates else "numbers"
        raise DataError(
            f"Column {column.name!r} must hold {wanted}, but has values such as "
            f"{_first_misfit(column, dates)!r}. Convert it, or mark those values as missing."
        ) from error


def refuse_infinite(name: Hashable, values: np.ndarray) -> None:
    if np.isinf(values).any():
        raise DataError(
            f"Column {name!r} has infinite values. Correct them, or mark them as missing."
        )


def as_decimals(column: pd.Series) -> np.ndarray:
    """Convert to floats, reading a value that single precision rounded as the decimal it was.

    In float32, 0.2 is 0.20000000298, which would satisfy `dose > 0.2`. It stays so on conversion
    to float64, so this goes by the value. Whole numbers in a wider type are exact, and are kept.
    """
    values = as_numbers(column)
    with np.errstate(over="ignore", invalid="ignore"):
        single = values.astype(np.float32)
        has_fraction = values % 1 > 0
    narrow = str(column.dtype).lower() in ("float32", "float[pyarrow]")
    rounded = has_fraction | (narrow & (np.abs(values) > 2**24))
    rows = np.flatnonzero((single == values) & rounded)
    if len(rows):
        distinct, which = np.unique(single[rows], return_inverse=True)
        values = values.copy()
        values[rows] = _shortest_decimals(distinct)[which]
    return values


def _shortest_decimals(single: np.ndarray) -> np.ndarray:
    """Find decimals of 6 or 7 digits that round to the values. Going through text is far slower."""
    exact = found = single.astype(np.float64)
    for digits in (7, 6):
        places = digits - 1 - np.floor(np.log10(np.abs(exact)))
        up = 10.0 ** places.clip(min=0)
        down = 10.0 ** -places.clip(max=0)
        decimal = np.round(exact * up / down) * down / up
        found = np.where(decimal.astype(np.float32) == single, decimal, found)
    return found


def _as_dates(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if kind_of(column) == "number" and column.notna().any():
        raise TypeError
    return pd.to_datetime(column, utc=True, format="ISO8601").dt.tz_localize(None)


def _first_misfit(column: pd.Series, dates: bool) -> str:
    text = column.dropna().astype(str)
    parse = partial(pd.to_datetime, utc=True, format="ISO8601") if dates else pd.to_numeric
    misfits = text[parse(text, errors="coerce").isna()]
    return str((misfits if len(misfits) else text).iloc[0])


def is_one_of(column: pd.Series, wanted: list[str]) -> np.ndarray:
    """Return 1 for the rows that have one of some labels, and 0 for the others."""
    codes, labels = factorize(column)
    return np.array([*(float(text in wanted) for text in labels), 0])[codes]
