"""Rows that sum up other rows, and so must not be analysed as people."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cre_bayes.data.reading.grid import Cells
from cre_bayes.data.reading.options import Options
from cre_bayes.exceptions import DataError, option

_CERTAIN = r"(grand|sub)[- ]?totals?"
_LIKELY = r"totals?|sum|summe|gesamt|mean|average|median|sd|std\.? ?dev\.?"
MOST_CHECKED = 20


def refuse_summaries(table: pd.DataFrame, columns: list[Cells], options: Options) -> None:
    numbers, lines = table.select_dtypes("number"), columns[0].lines
    for column in (each for each in columns[:2] if each.name not in options.text):
        if column.name in numbers or (row := _labelled(column, numbers)) is None:
            continue
        raise DataError(
            f"line {lines[row]} is a summary ({column.text[row].as_py()!r} in column "
            f"{column.name!r}). Delete every such line; or, if it is none, list the column in "
            + option("text")
            + "."
        )
    last = len(table) - 1
    if last >= 3 and _adds_up(numbers, 0, last, means=False):
        problem = f"{lines[last]} holds the sums of {', '.join(map(repr, numbers.columns[:3]))}"
        blank = [name for name in table if pd.isna(table[name].iloc[last])]
        if blank and blank[0] not in options.text:
            remedy = f"Delete it; or, if it is no total, list {blank[0]!r} in " + option("text")
            raise DataError(f"line {problem}. " + remedy + ".")
        options.notify(f"Line {problem}. It was kept: delete it if it is a total.")


def _labelled(column: Cells, numbers: pd.DataFrame) -> int | None:
    """ "Total" can be a real level. So it must close the table alone, or add up."""

    def rows(pattern: str) -> np.ndarray:
        found = pc.match_substring_regex(column.text, rf"^\s*({pattern}):?\s*$", ignore_case=True)
        return np.flatnonzero(found.to_numpy())

    if not len(found := rows(f"{_CERTAIN}|{_LIKELY}")):
        return None
    if len(certain := rows(_CERTAIN)):
        return int(certain[0])
    distinct = len(pc.unique(column.text.take(found))) == len(found)
    if distinct and 0 < found[0] == len(numbers) - len(found):
        return int(found[0])
    spans = list(zip([0, *(found + 1)], found, strict=False))[:MOST_CHECKED]
    return next((int(end) for start, end in spans if _adds_up(numbers, start, end, True)), None)


def _adds_up(numbers: pd.DataFrame, start: int, row: int, means: bool) -> bool:
    """Whether, in two columns or more, every number in a row sums up the rows from `start`."""
    telling = 0
    for name in numbers if row - start >= 2 else ():
        values = numbers[name].to_numpy(float)
        own, above = values[row], pd.Series(values[start:row])
        if np.isnan(own):
            continue
        if not np.isclose(own, [above.sum(), *[above.mean()] * means], 1e-3).any():
            return False
        telling += (above.abs() > 0).sum() > 1 and not (above == own).all()
    return telling >= 2
