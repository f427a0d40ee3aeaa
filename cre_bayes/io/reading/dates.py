"""Dates written as text. pandas parses them, once what it would guess at is settled."""

from contextlib import suppress

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.date_patterns import DAY_AND_MONTH, NO_CENTURY, ZONE
from cre_bayes.io.reading.numbers import matches
from cre_bayes.io.reading.options import Options


def parse(cells: pd.Series, options: Options) -> pd.Series:
    """Parse cells that all match FULL_DATE."""
    written = cells
    if cells.str.contains(rf"\d:\d\d(?:\.\d+)?(?:{ZONE[1:]}$").any():
        cells = _local(cells, options)
    cells = _with_century(cells, options)
    cells = cells.str.replace(r"^(\w+\d{4}):", r"\1 ", regex=True)  # SAS's 14MAR2024:10:00
    if (unclear := matches(cells, DAY_AND_MONTH)).any():
        cells = cells.mask(unclear, _year_first(cells[unclear], options.dayfirst))
    dates = pd.to_datetime(cells, format="ISO8601", errors="coerce")
    if dates.isna().any():  # one at a time, so far slower
        dates = pd.to_datetime(cells, format="mixed", errors="coerce")
    if dates.isna().any():  # before pandas 3, dates end in 2262
        with suppress(ValueError):
            beyond = pd.Series(np.array(cells[dates.isna()], "M8[us]"), cells.index[dates.isna()])
            dates = dates.astype("M8[us]").fillna(beyond)
    if dates.isna().any():
        problem = _about(written[dates.isna()]) + "is no date. Correct it, list it in "
        raise DataError(problem + option("missing") + ", or check " + option("dayfirst") + ".")
    return dates


def _local(cells: pd.Series, options: Options) -> pd.Series:
    if cells.str.contains(r"[-+](?:0[1-9]|1\d):?\d\d$").any():
        options.notify(f"Column {cells.name!r} was read in local time, without its UTC offsets.")
    return cells.str.replace(rf"(:\d\d(?:\.\d+)?){ZONE}$", r"\1", regex=True)


def _with_century(cells: pd.Series, options: Options) -> pd.Series:
    """Give two-digit years their century, by the rule of POSIX's strptime.

    pandas' own rule moves with today's date, and reads 1/2/70 as 2070.
    """
    if not (short := matches(cells, NO_CENTURY)).any():
        return cells
    options.notify(
        f"{_about(cells[short])}has no century. Its last number was read as the year: 69 to 99 as "
        "1969 to 1999, and 00 to 68 as 2000 to 2068. Otherwise list it in " + option("text") + "."
    )
    start = r"^(\d\d?(?:[-/.]\d\d?[-/.]|[-/.]?[A-Za-z]+[-/.]?))"
    longer = (
        cells[short]
        .astype(object)
        .str.replace(
            start + r"(\d\d)", lambda m: m[1] + ("19" if m[2] >= "69" else "20") + m[2], regex=True
        )
    )
    return cells.mask(short, longer)


def _year_first(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Put a whole column in one order. pandas' `dayfirst` gives way in each cell that defies it."""
    above_twelve = r"(?:1[3-9]|[2-9]\d)\D"
    parts = cells.str.extract(r"^(\d+)\D(\d+)").astype(int)
    if dayfirst is None and (parts[0] != parts[1]).any():
        dayfirst = bool(cells.str.contains(f"^{above_twelve}").any())
        if dayfirst == cells.str.contains(rf"^\d+\D{above_twelve}").any():
            problem = _about(cells) + "may put the day or the month first. Pass "
            raise DataError(
                problem + option("dayfirst", True) + " or " + option("dayfirst", False) + "."
            )
    order = r"\3-\2-\1" if dayfirst else r"\3-\1-\2"
    return cells.str.replace(r"^(\d+)\D(\d+)\D(\d+)", order, regex=True)


def _about(cells: pd.Series) -> str:
    return f"{cells.iloc[0]!r} in column {cells.name!r}, line {cells.index[0]}, "
