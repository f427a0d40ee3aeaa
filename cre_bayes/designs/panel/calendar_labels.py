"""Periods that name a place in the calendar, as numbers to sort by. None means "unclear"."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from cre_bayes.data.columns.date_patterns import FULL_DATE

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
# A winter may open its year or close it, so it is left out.
SEASONS = {"spring": 4, "summer": 7, "fall": 10, "autumn": 10}
PIVOT = 50  # two-digit years from this one on belong to the earlier century
_MONTH = (
    r"(?P<name>jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?"
    rf"|sep(t|tember)?|oct(ober)?|nov(ember)?|dec(ember)?|{'|'.join(SEASONS)})"
)
_YEAR = r"(fy ?|')?(?P<year>\d{4}|\d\d)"
_LONG_YEAR = r"(?P<year>(19|20)\d\d)"
_GAP = r"[-\s/._,]*"
_YEAR_AND_PART = [
    rf"[qh](?P<part>[1-4]){_GAP}{_YEAR}",
    rf"(?P<part>[1-4])[qh]{_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}[qh](?P<part>[1-4])",
    rf"{_MONTH}{_GAP}{_YEAR}",
    rf"{_YEAR}{_GAP}{_MONTH}",
    rf"[wm]?(?P<part>\d\d?)[-\s/._]{_LONG_YEAR}",
    rf"(fy|ay|sy) ?{_YEAR}([-/]\d+)?",
]


def by_digits(numbers: np.ndarray) -> np.ndarray | None:
    """Read numbers as themselves, unless they spell 7.2019, 72019 or 1072019, or run 99, 0, 1."""
    if not np.isfinite(numbers).all():
        return None
    if (numbers % 1 != 0).any():
        digits = numbers * 10_000
        fits = np.allclose(digits, digits.round(), rtol=0, atol=0.01)  # single precision too
        months = _month_then_year(digits.round()) if fits else None
        return numbers if months is None else months
    if (months := _month_then_year(numbers)) is not None:
        return months
    leading, year = np.divmod(numbers, 10_000)
    if _are_years(year) and (orders := _date_orders(leading // 100, leading % 100, year)):
        return _agreed(orders)
    return _across_a_century(numbers)


def by_calendar(texts: Sequence[str]) -> np.ndarray | None:
    """Read dates, months, quarters, seasons and financial years, from text in lower case."""
    if all(re.fullmatch(FULL_DATE, text, re.IGNORECASE) for text in texts):
        return _by_date(texts)
    if all(re.fullmatch(_MONTH, text) for text in texts):
        return _around_the_year(np.array([_month(text) for text in texts]))
    if all(re.fullmatch(r"\d\d?[-/]\d\d", text) for text in texts):
        return _by_two_numbers(*np.array([re.split("[-/]", text) for text in texts], float).T)
    for pattern in _YEAR_AND_PART:
        found = [each for text in texts if (each := re.fullmatch(pattern, text))]
        if len(found) == len(texts):
            return _by_year_and_part([each.groupdict() for each in found])
    return None


def is_even(keys: np.ndarray) -> bool:
    return len(set(np.diff(np.unique(keys)))) <= 1


def _by_year_and_part(labels: list[dict[str, str]]) -> np.ndarray | None:
    years = np.array([each["year"] for each in labels], float)
    if "name" not in labels[0]:
        return 100 * _with_century(years) + [int(each.get("part", 0)) for each in labels]
    months = np.array([_month(each["name"]) for each in labels])
    keys = 12 * _with_century(years) + months
    if years.max() > 31 or years.min() == 0 or (is_even(keys) and len(keys) > 2):
        return keys
    if np.ptp(years) == 1:  # days that differ by just one would be a rare way to date periods
        return keys
    return _agreed([keys, 100 * months + years])  # Nov-19 may be a day


def _by_two_numbers(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Read 19/20 as a year that spans two, and 07/19 as a month."""
    if ((first + 1) % 100 == second).all():
        return _with_century(first)
    months = 12 * _with_century(second) + first
    return months if first.max() <= 12 and len(months) > 2 and is_even(months) else None


def _by_date(texts: Sequence[str]) -> np.ndarray | None:
    found = [re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d+)", text) for text in texts]
    if all(found):
        first, second, year = np.array([each.groups() for each in found if each], float).T
        return _agreed(_date_orders(first, second, _with_century(year)))
    if any(re.match(r"\d\d?[-/.]\d", text) for text in texts):
        return None
    upper = [text.upper() for text in texts]
    dates = pd.to_datetime(upper, format="mixed", errors="coerce", utc=True)
    return None if dates.hasnans else dates.asi8


def _date_orders(first: np.ndarray, second: np.ndarray, year: np.ndarray) -> list[np.ndarray]:
    """Return the dates with the day first and with the month first, where each is possible."""
    return [
        10_000 * year + 100 * month + day
        for day, month in ((first, second), (second, first))
        if month.max() <= 12 and day.max() <= 31 and min(day.min(), month.min()) >= 1
    ]


def _agreed(readings: list[np.ndarray]) -> np.ndarray | None:
    """Return the first of some readings, if all put the periods in one order."""
    orders = {tuple(np.argsort(keys, kind="stable")) for keys in readings}
    return readings[0] if len(orders) == 1 else None


def _month_then_year(numbers: np.ndarray) -> np.ndarray | None:
    month, year = np.divmod(numbers, 10_000)
    if _are_years(year) and month.min() >= 1 and month.max() <= 12:
        return 12 * year + month
    return None


def _across_a_century(numbers: np.ndarray) -> np.ndarray | None:
    """Put 98 and 99 before 0 and 1, if that closes the one gap among them."""
    if numbers.min() < 0 or numbers.max() > 99 or is_even(numbers):
        return numbers
    years = _with_century(numbers)
    if not is_even(years):
        return numbers
    return years if np.diff(np.unique(years))[0] <= 2 else None


def _around_the_year(months: np.ndarray) -> np.ndarray | None:
    """Order months that have no year, if they follow one another."""
    if len(months) == 12:
        return months
    from_each = [(months - first) % 12 for first in months]
    return next((keys for keys in from_each if keys.max() == len(months) - 1), None)


def _with_century(years: np.ndarray) -> np.ndarray:
    return np.select([years >= 100, years >= PIVOT], [years, 1900 + years], 2000 + years)


def _are_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= 1900 and numbers.max() <= 2100)


def _month(name: str) -> int:
    return SEASONS[name] if name in SEASONS else MONTHS.index(name[:3]) + 1
