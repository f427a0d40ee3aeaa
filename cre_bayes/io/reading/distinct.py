"""A column as its distinct cells, so that each is examined once however many rows repeat it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes._utils.exceptions import option
from cre_bayes.io.reading.grid import Cells, tidy
from cre_bayes.io.reading.numbers import Numerals
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.spellings import MISSING, MISSING_NUMBER, USUAL


@dataclass(frozen=True)
class Distinct:
    cells: pd.Series  # text, indexed by the line on which each first stands
    codes: np.ndarray  # each row's position in `cells`
    stored: dict[str, Any]
    options: Options

    @classmethod
    def of(cls, column: Cells, options: Options) -> "Distinct":
        encoded = pc.dictionary_encode(column.text).combine_chunks()
        codes = encoded.indices.to_numpy()
        text = pc.utf8_trim_whitespace(encoded.dictionary)
        if not pc.all(pc.string_is_ascii(text)).as_py():
            text = pa.array(map(tidy, text.to_pylist()), pa.string())
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        cells = pd.Series(pd.array(text, "string[pyarrow]"), column.lines[first], name=column.name)
        return cls(cells, codes, column.stored, options)

    @cached_property
    def _lower(self) -> pd.Series:
        return self.cells.str.lower()

    @cached_property
    def labels(self) -> pd.Series:
        """The cells that are not missing, if the column is text."""
        signs = {"-", "--"} if self.cells.isin(["+", "++"]).any() else set()
        return self.cells[~self._lower.isin(MISSING - signs | self.options.missing_words)]

    @cached_property
    def values(self) -> pd.Series:
        """The same if it holds numbers or dates."""
        return self.cells[~self._lower.isin(MISSING | MISSING_NUMBER | self.options.missing_words)]

    @cached_property
    def numerals(self) -> Numerals:
        """The values that were written as text, and not stored with a type."""
        return Numerals.of(self.values[~self.values.isin(self.stored)])

    def rows(self, cells: pd.Series) -> int:
        """Count the rows that hold one of these cells."""
        return int(self.counts[cells.index].sum())

    @cached_property
    def counts(self) -> pd.Series:
        return pd.Series(np.bincount(self.codes), self.cells.index)

    def expand(self, typed: pd.Series) -> pd.Series:
        """Spread values from some distinct cells over the rows. The other rows are missing."""
        return typed.reindex(self.cells.index).take(self.codes).reset_index(drop=True)

    def report_missing(self, kept: pd.Series, is_text: bool) -> None:
        expected = self.options.missing_words | ({""} if is_text else USUAL)
        lost = self.cells[~self.cells.index.isin(kept.index) & ~self._lower.isin(expected)]
        if len(lost):
            self.options.notify(
                f"In column {self.cells.name!r}, {', '.join(map(repr, lost.unique()[:5]))} "
                f"became missing ({self.rows(lost):,} rows). If that is a real value, list the "
                "column in " + option("text") + "."
            )
