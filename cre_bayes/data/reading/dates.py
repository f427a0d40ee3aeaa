"""Dates written as text."""

import pandas as pd

from cre_bayes.exceptions import DataError

_TIME = r"([ T]\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AP]M|Z| ?[-+]\d\d:?\d\d)?)?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-zA-Z]*"
_CLEAR = (
    rf"(\d{{4}}[-/.]\d\d?[-/.]\d\d?|\d\d?[- ]?{_MONTH}[- ]?\d{{4}}|{_MONTH} \d\d?,? \d{{4}}){_TIME}"
)
_DAY_AND_MONTH = rf"\d\d?[-/.]\d\d?[-/.]\d{{4}}{_TIME}"
_NO_CENTURY = rf"\d\d?[-/.](\d\d?|{_MONTH})[-/.]\d\d{_TIME}"
_MONTH_AND_YEAR = rf"(\d\d?[-/]|{_MONTH}[-/ ]?)\d{{4}}"
DATE = f"{_CLEAR}|{_DAY_AND_MONTH}|{_NO_CENTURY}|{_MONTH_AND_YEAR}"
ISO_DATE = (
    r"(1[89]|2\d)\d\d-(0\d|1[0-2])(-[0-3]\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[-+]\d\d:?\d\d)?)?)?"
)


def parse(cells: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """None if the column does not hold dates."""
    if not cells.str.fullmatch(f"{_CLEAR}|{_DAY_AND_MONTH}|{_NO_CENTURY}").all():
        return None
    if (short := cells.str.fullmatch(_NO_CENTURY).astype(bool)).any():
        raise _problem(cells[short], "has no century. Write four-digit years, or list it in `text`")
    unclear = cells.str.fullmatch(_DAY_AND_MONTH).astype(bool)
    if unclear.any():
        cells = cells.mask(unclear, _year_first(cells[unclear], dayfirst))
    dates = pd.to_datetime(cells, format="mixed", errors="coerce", utc=True).dt.tz_localize(None)
    if dates.isna().any():
        raise _problem(cells[dates.isna()], "is no date. Correct it, or check `dayfirst`")
    return dates


def _year_first(cells: pd.Series, dayfirst: bool | None) -> pd.Series:
    first, second, year, rest = (
        part for _, part in cells.str.extract(r"(\d+)\D(\d+)\D(\d+)(.*)").items()
    )
    if dayfirst is None:
        dayfirst = bool(first.astype(int).max() > 12)
        if dayfirst == (second.astype(int).max() > 12):
            raise _problem(cells, "may put the day or the month first. Pass dayfirst=True or False")
    day, month = (first, second) if dayfirst else (second, first)
    return year + "-" + month + "-" + day + rest


def _problem(cells: pd.Series, what: str) -> DataError:
    return DataError(f"{cells.iloc[0]!r} in column {cells.name!r}, line {cells.index[0]}, {what}.")
