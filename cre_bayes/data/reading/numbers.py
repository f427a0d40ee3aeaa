"""Numbers written with a decimal point or a decimal comma."""

import numpy as np
import pandas as pd

from cre_bayes.exceptions import DataError

MARKS = (".", ",")


def bare(cells: pd.Series) -> pd.Series:
    """Without a currency sign that the column shares, and with a plain minus."""
    if cells.str.fullmatch(r"[-\d.,]+").all():
        return cells
    if cells.str.extract("([$€£¥])")[0].nunique() == 1:
        cells = cells.str.replace(r"\s?[$€£¥]\s?", "", regex=True)
    return cells.str.replace("\u2212", "-").str.replace(r"^\((.*\d)\)$", r"-\1", regex=True)


def fits(cells: pd.Series, mark: str) -> pd.Series:
    between = f"[{',' if mark == '.' else '.'} '’\u202f\u2009]"
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({between}[0-9]{{2}})*({between}[0-9]{{3}})+)"
    number = rf"[-+]?(({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?|[iI]nf(inity)?)"
    return cells.str.fullmatch(number).astype(bool)


def possible_marks(cells: pd.Series) -> list[str]:
    """The decimal marks under which every cell is a number. Codes such as 007 are not numbers."""
    distinct = pd.Series(cells.unique(), dtype=object)
    if distinct.str.fullmatch(r"0\d+|\d{19,}").any():
        return []
    return [mark for mark in MARKS if fits(distinct, mark).all()]


def choose_mark(cells: pd.Series, marks: list[str], others: set[str], delimiter: str) -> str:
    """For a column that may hold only values such as 1.234, given the marks of the `others`."""
    if len(marks) == 1:
        return marks[0]
    doubtful = cells[cells.str.contains("[.,]")]
    if doubtful.empty:
        return "."
    if len(others) == 1:
        return next(iter(others))
    if not others and delimiter != ";" and not doubtful.str.contains(",").any():
        return "."
    raise DataError(
        f"{doubtful.iloc[0]!r} in column {cells.name!r}, line {doubtful.index[0]}, may have a "
        "decimal mark or a thousands separator. Pass decimal='.' or decimal=','."
    )


def parse(cells: pd.Series, mark: str) -> pd.Series:
    plain = cells.str.replace(f"[{',' if mark == '.' else '.'} '’\u202f\u2009]", "", regex=True)
    whole = plain.str.fullmatch(r"[-+]?\d{1,18}").all()
    return (
        plain.str.replace(",", ".")
        .map(int if whole else float)
        .astype(np.int64 if whole else float)
    )
