"""Rows that sum up other rows, and so must not be analysed as people."""

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.io.reading.grid import Cells
from cre_bayes.io.reading.options import Options

_TOTAL = r"((grand|sub)[- ]?)?totals?|sum|summe|gesamt|mean|average|median"
_SPREAD = r"sd|std\.? ?dev\.?"
MOST_CHECKED = 20


def refuse_summaries(table: pd.DataFrame, columns: list[Cells], options: Options) -> None:
    numbers = table.select_dtypes("number")
    lines = columns[0].lines
    for column in (each for each in columns[:2] if each.name not in options.text):
        if column.name not in numbers:
            _refuse_labelled(column, numbers, options)
    last = len(table) - 1
    if last >= 3 and _adds_up(numbers):
        problem = f"{lines[last]} holds the sums of {', '.join(map(repr, numbers.columns[:3]))}"
        blank = [name for name in table if pd.isna(table[name].iloc[last])]
        if blank and blank[0] not in options.text:
            remedy = f"Delete it; or, if it is no total, list {blank[0]!r} in " + option("text")
            raise DataError(f"line {problem}. " + remedy + ".")
        options.notify(f"Line {problem}. It was kept: delete it if it is a total.")


def _refuse_labelled(column: Cells, numbers: pd.DataFrame, options: Options) -> None:
    """Refuse a row of totals or means.

    "Total" and "SD" can be real levels, so such a row must also sum up the rows above it.
    """

    def rows(pattern: str) -> np.ndarray:
        found = pc.match_substring_regex(column.text, rf"^\s*({pattern}):?\s*$", ignore_case=True)
        return np.flatnonzero(found.to_numpy())

    found = rows(f"{_TOTAL}|{_SPREAD}")
    labels = column.text.take(found).to_numpy()
    people = np.delete(np.arange(len(numbers)), found)
    starts = dict(zip(found, [0, *(found + 1)], strict=False))
    for label in dict.fromkeys(labels):
        own = found[labels == label][:MOST_CHECKED]
        where = f"{column.lines[own[0]]} is a summary ({label!r} in column {column.name!r})"
        remedy = "list the column in " + option("text") + "."
        kinds = ["sum", "mean", "median"] if own[0] in rows(_TOTAL) else ["std"]
        spans = (
            [people[(start <= people) & (people < row)] for start in (starts[row], 0)]
            for row in own
        )
        if all(
            any(_summarises(numbers, above, row, kinds) for above in each)
            for row, each in zip(own, spans, strict=True)
        ):
            raise DataError(f"line {where}. Delete every such line; or, if it is none, " + remedy)
        if own.tolist() == [len(numbers) - 1] and own[0] in rows(_TOTAL):
            options.notify(
                f"Perhaps line {where}, though nothing adds up. It was kept: delete it, or "
                + remedy
            )


def _summarises(numbers: pd.DataFrame, above: np.ndarray, row: int, kinds: list[str]) -> bool:
    """Say whether at least half of a row's numbers are a statistic of some others, rounded."""
    own = numbers.iloc[row].dropna()
    values = numbers[own.index].iloc[above]
    statistics = values.agg(kinds) if values.size else values
    # Large numbers that lie close together, such as IDs, are all near their mean.
    tolerance = np.fmin(0.01 * own.abs(), 0.05 * values.std()).fillna(0)
    is_near = (statistics - own).abs() <= tolerance
    same = (is_near | (statistics.round(1) == own) | (statistics.round() == own)).any()
    return bool(2 * same.sum() >= len(own) and (same & (own != 0)).any())


def _adds_up(numbers: pd.DataFrame) -> bool:
    """Say whether, in two columns or more, the last row is the sum of those above."""
    telling = 0
    for name in numbers:
        values = numbers[name].to_numpy(float, na_value=np.nan)
        own = values[-1]
        above = values[:-1]
        if not (np.isnan(own) or np.isclose(own, np.nansum(above), 1e-3)):
            return False
        if not np.isnan(own) and (np.abs(above) > 0).sum() > 1 and not (above == own).all():
            telling += 1
    return telling >= 2
