"""Finding the table among a file's rows: its header, its body, and the notes around it."""

import re
import unicodedata
import warnings
from collections import Counter
from typing import Any

import pandas as pd

from cre_bayes.data.columns.variables import label
from cre_bayes.data.reading.delimited import Row
from cre_bayes.exceptions import DataError, DataWarning

_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|mean|average):?")


def tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\xa0", " ").strip()


def find_table(rows: list[Row], header: int | None) -> pd.DataFrame:
    """The cells as they were written, indexed by line number."""
    rows = [(line, [tidy(cell) for cell in cells]) for line, cells in rows]
    rows = [row for row in rows if _filled(row) and (header is None or row[0] >= header)]
    if len(rows) < 2:
        raise DataError("there is no table here: it needs a header and at least one row.")
    start = 0 if header is not None else _header_position(rows)
    names, body = rows[start][1], _without_notes(rows[start + 1 :], rows[start][1])
    if all(len(cells) == len(names) + 1 and cells[-1] != "" for _, cells in body[:1]):
        names = (
            ["", *names] if len({len(cells) for _, cells in body}) == 1 else names
        )  # R's row names
    width = _check_widths(names, body)
    cells = [(cells + [""] * width)[:width] for _, cells in body]
    table = pd.DataFrame(cells, [line for line, _ in body], range(width), dtype=object)
    kept = [j for j in range(width) if names[j] != "" or (table[j] != "").any()]
    titles = [label(names[j]) or f"Unnamed: {j}" for j in kept]
    if repeated := [name for name, count in Counter(titles).items() if count > 1]:
        raise DataError(f"several columns are called {repeated[0]!r}. Give each a name of its own.")
    return table[kept].set_axis(titles, axis=1)


def _filled(row: Row) -> int:
    return len(row[1]) - row[1].count("")


def _header_position(rows: list[Row]) -> int:
    """The first row that is about as full as the fullest. Titles have a cell or two."""
    widest = max(_filled(row) for row in rows[:200])
    width = Counter(len(cells) for _, cells in rows[:200]).most_common(1)[0][0]
    for position, (line, cells) in enumerate(rows[:-1]):
        full = _filled((line, cells)) >= min(widest, max(2, 0.7 * min(widest, width)))
        if full and not str(cells[0]).startswith("# "):
            if 2 * sum(bool(_NUMBER.fullmatch(str(cell))) for cell in cells) >= len(cells):
                raise DataError(
                    f"line {line} holds numbers where the columns' names should be. Add a header, "
                    "or pass `header`, the number of its line."
                )
            return position
    raise DataError("no header was found. Pass `header`, the number of its line.")


def _without_notes(body: list[Row], names: list) -> list[Row]:
    end = len(body)
    while end > 1 and len(names) > 2 and _is_note(body[end - 1], len(names)):
        end -= 1
    skipped = [row for i, row in enumerate(body) if i >= end or row[1] == names]
    if skipped:
        lines = ", ".join(str(line) for line, _ in skipped[:10])
        message = f"{len(skipped)} lines are notes or repeat the header, and were skipped: {lines}."
        warnings.warn(message, DataWarning, stacklevel=5)
    body = [row for row in body[:end] if row[1] != names]
    totals = [(line, cells[0]) for line, cells in body if _TOTAL.fullmatch(str(cells[0]))]
    if len(totals) == 1 and totals[0][0] == body[-1][0]:
        raise DataError(f"line {totals[0][0]} is a summary ({totals[0][1]!r}). Delete that line.")
    return body


def _is_note(row: Row, width: int) -> bool:
    first = row[1][0]
    prose = isinstance(first, str) and " " in first and not first[0].isdigit()
    return prose and (_filled(row) == 1 or len(row[1]) <= width / 2)


def _check_widths(names: list, body: list[Row]) -> int:
    named = max(j for j, name in enumerate(names) if name != "") + 1
    for line, cells in body:
        if len(cells) < named or any(cell != "" for cell in cells[len(names) :]):
            raise DataError(
                f"line {line} has {len(cells)} cells, but the header has {len(names)}. Look for a "
                "missing cell or an unquoted delimiter there, or pass `delimiter` or `header`."
            )
    return len(names)
