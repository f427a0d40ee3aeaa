"""A file's cells as they were written, before anything is known of a header."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from types import NoneType
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes.data.variables import label

SAMPLE_ROWS = 200
SAMPLE_CELLS = 80_000
_NUMBER = re.compile(r"[-+]?[.,]*\d[\d.,]*([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Cells:
    """One column of the table's body."""

    name: str
    text: Any  # an Arrow array
    lines: np.ndarray
    stored: dict[str, Any]  # by their text, the values to which a spreadsheet gave a type
    numbers: np.ndarray | None = None  # if a spreadsheet stored nothing else


@dataclass(frozen=True)
class Grid:
    """Rows of the usual width as Arrow columns of text, and any others as lists."""

    columns: list[Any]
    lines: np.ndarray  # of the rows in `columns`, ascending
    odd: Mapping[int, Sequence]  # by line

    @classmethod
    def of_rows(cls, rows: Mapping[int, Sequence]) -> "Grid":
        return cls([], np.empty(0, int), rows)

    @cached_property
    def filled(self) -> np.ndarray:
        """The lines that hold anything."""
        blank = np.arange(len(self.lines))
        for column in self.columns:
            if len(blank):
                blank = blank[cells_equal(column.take(blank), "")]
        odd = [line for line, cells in self.odd.items() if any(tidy(c) != "" for c in cells)]
        return np.sort(np.r_[np.delete(self.lines, blank), np.array(odd, int)], kind="stable")

    @property
    def sample(self) -> int:
        """How many rows are looked at to find the header."""
        return int(np.clip(SAMPLE_CELLS // max(len(self.columns), 1), 30, SAMPLE_ROWS))

    def row(self, line: int) -> list:
        if line in self.odd:
            return list(map(tidy, self.odd[line]))
        at = int(np.searchsorted(self.lines, line))
        if at < len(self._first_rows):
            return self._first_rows[at]
        return [tidy(column[at].as_py()) for column in self.columns]

    @cached_property
    def _first_rows(self) -> list[list]:
        """The first rows, which are kept since headers are looked for there again and again."""
        columns = (column[: self.sample + 1].to_pylist() for column in self.columns)
        return [list(map(tidy, cells)) for cells in zip(*columns, strict=True)]

    def copies_of(self, cells: list) -> list[int]:
        """List the lines that hold exactly these cells."""
        j = next(j for j, cell in enumerate(cells) if cell != "")
        odd = [
            line for line, own in self.odd.items() if tidy([*own, ""][min(j, len(own))]) == cells[j]
        ]
        usual = (
            self.lines[cells_equal(self.columns[j], label(cells[j]))] if self.columns[j:] else []
        )
        return [line for line in (*usual, *odd) if self.row(line) == cells]

    def body(self, names: list[str], lines: np.ndarray) -> list[Cells]:
        """Return these lines' cells by column, with short rows padded."""
        usual = np.isin(self.lines, lines)
        odd = lines[~np.isin(lines, self.lines)].tolist()
        order = np.argsort(np.r_[self.lines[usual], odd], kind="stable") if odd else None
        kept = np.flatnonzero(usual)
        run = len(kept) > 0 and kept[-1] - kept[0] + 1 == len(kept)  # which needs no copy
        by_column = zip_longest(*(self.odd[line] for line in odd))
        found = []
        for j, name in enumerate(names):
            own = next(by_column, (None,) * len(odd))
            kinds = set(map(type, own)) - {NoneType}
            if kinds and kinds <= {int, float}:
                found.append(_of_numbers(name, np.array(own, float), lines))
                continue
            written, stored = _written(own, kinds)
            parts = [written] if own else []
            if j >= len(self.columns):
                parts[:0] = [pa.repeat("", len(kept))]
            else:
                column = self.columns[j]
                parts[:0] = (column[kept[0] : kept[-1] + 1] if run else column.take(kept)).chunks
            text = pa.chunked_array(parts, pa.string())
            found.append(Cells(name, text if order is None else text.take(order), lines, stored))
        return found


def _of_numbers(name: str, numbers: np.ndarray, lines: np.ndarray) -> Cells:
    """Keep a sheet's numbers as they are, since writing each as text in Python is slow."""
    known = ~np.isnan(numbers)
    values = pa.array(numbers, mask=~known)
    if _is_whole(numbers[known]).all():
        values = values.cast(pa.int64(), safe=False)
    text = pa.chunked_array([values.cast(pa.string()).fill_null("")])
    return Cells(name, text, lines, {}, np.array(values.to_numpy(zero_copy_only=False)))


def _written(cells: Sequence, kinds: set[type]) -> tuple[Any, dict[str, Any]]:
    """Return cells as text, and by their text those that have another type."""
    if kinds <= {str}:
        return pa.array(cells, pa.string()).fill_null(""), {}
    text = ["" if cell is None else label(cell) for cell in cells]
    pairs = zip(text, cells, strict=True)
    stored = {key: tidy(cell) for key, cell in pairs if not isinstance(cell, str | None)}
    return pa.array(text, pa.string()), stored


def _is_whole(number: Any) -> Any:
    return (number % 1 == 0) & (abs(number) < 1e16)


def is_number(cell: Any) -> bool:
    return bool(_NUMBER.fullmatch(str(cell)))


def tidy(cell: Any) -> Any:
    if isinstance(cell, float) and _is_whole(cell):  # a sheet stores every number as a float
        return int(cell)
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).replace("\u200b", "").replace("\xa0", " ").strip()


def cells_equal(column: Any, text: str) -> np.ndarray:
    return pc.equal(pc.utf8_trim_whitespace(column), text).to_numpy()
