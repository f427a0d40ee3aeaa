"""From cells as written to typed columns."""

import warnings
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cre_bayes.data.columns.variables import kind_of, label
from cre_bayes.data.reading import dates, numbers
from cre_bayes.exceptions import DataError, DataWarning

MISSING = {"", "na", "n/a", "n.a.", "nan", "nat", "null", "#n/a", "<na>", "missing", "\\n"}
MISSING |= {".", "..", "-", "--", "–", "—", "?"}
# Among labels these may be real answers.
MISSING_NUMBER = {"none", "nil", "unknown", "#div/0!", "#value!", "#null!", "#num!", "#ref!"}


@dataclass(frozen=True)
class Spelling:
    decimal: str | None
    dayfirst: bool | None
    missing: Collection[str]
    text: Collection[str]
    delimiter: str = ""


def typed(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    cells = {name: _present(table[name], spelling) for name in table if name not in spelling.text}
    written = {name: _as_numerals(column) for name, column in cells.items()}
    marks = {name: numbers.possible_marks(column) for name, column in written.items()}
    others = {found[0] for found in marks.values() if len(found) == 1}
    columns = {name: table[name].map(label).replace("", np.nan) for name in spelling.text}
    for name, column in cells.items():
        stored = column[[not isinstance(cell, str) for cell in column]].infer_objects()
        if written[name].empty and (len(stored) or column.empty):
            columns[name] = stored if len(stored) else stored.astype(float)
        elif marks[name] and len(written[name]) and kind_of(stored) == "number":
            parsed = numbers.parse(
                written[name], _mark(written[name], marks[name], others, spelling)
            )
            columns[name] = pd.concat([parsed, stored]) if len(stored) else parsed
        else:
            columns[name] = _not_numbers(column.map(label), written[name], spelling)
    return pd.DataFrame({name: columns[name].reindex(table.index) for name in table})


def labels(column: pd.Series, spelling: Spelling) -> pd.Series:
    """A column known to be text, with missing values marked and letter case made uniform."""
    return _one_case(_present(column.dropna().str.strip(), spelling)).reindex(column.index)


def _present(column: pd.Series, spelling: Spelling) -> pd.Series:
    absent = MISSING | {label(each).casefold() for each in spelling.missing}
    return column[np.array([label(cell).casefold() not in absent for cell in column], bool)]


def _as_numerals(column: pd.Series) -> pd.Series:
    text = [isinstance(cell, str) and cell.casefold() not in MISSING_NUMBER for cell in column]
    return numbers.bare(column[np.array(text, bool)])


def _mark(cells: pd.Series, marks: list[str], others: set[str], spelling: Spelling) -> str:
    if spelling.decimal is None:
        return numbers.choose_mark(cells, marks, others, spelling.delimiter)
    if spelling.decimal not in marks:
        wrong = cells[~numbers.fits(cells, spelling.decimal)]
        raise DataError(
            f"{wrong.iloc[0]!r} in column {cells.name!r}, line {wrong.index[0]}, is no number with "
            f"decimal={spelling.decimal!r}. Correct one or the other."
        )
    return spelling.decimal


def _not_numbers(column: pd.Series, written: pd.Series, spelling: Spelling) -> pd.Series:
    folded = column.str.casefold()
    if folded.isin(["true", "false"]).all():
        return folded == "true"
    dated = column[~folded.isin(MISSING_NUMBER)]
    if len(dated) and (parsed := dates.parse(dated, spelling.dayfirst)) is not None:
        return parsed
    misfits = min((written[~numbers.fits(written, mark)] for mark in numbers.MARKS), key=len)
    if 0 < len(misfits) <= len(column) / 2 or column.str.fullmatch(r"[-\d.,]+ ?%").all():
        _warn(
            f"Column {column.name!r} was read as text, because of {misfits.iloc[0]!r} on line "
            f"{misfits.index[0]}. If it should be numbers, correct that, or list it in `missing`."
        )
    return _one_case(column)


def _one_case(column: pd.Series) -> pd.Series:
    commonest: dict[str, str] = {}
    counts = column.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    merged = {
        each: commonest.setdefault(" ".join(each.casefold().split()), each) for each in counts.index
    }
    if changed := [f"{old!r} as {new!r}" for old, new in merged.items() if old != new]:
        _warn(
            f"Column {column.name!r} has labels that differ only in case or spacing, and read "
            f"{', '.join(changed[:5])}. List it in `text` to keep them apart."
        )
    return column.map(merged).infer_objects()


def _warn(message: str) -> None:
    warnings.warn(message, DataWarning, stacklevel=6)
