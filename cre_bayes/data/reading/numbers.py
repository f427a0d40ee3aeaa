"""Numbers written with a decimal point or a decimal comma."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes.exceptions import DataError, option

MARKS = (".", ",")
OTHER = {".": ",", ",": "."}
CODE = r"0\d+|\d{19,}"  # such as 007, which is no number
_SPACES = " '’\u202f\u2009"


@dataclass(frozen=True)
class Numerals:
    """A column's distinct cells, indexed by line, as they might be numbers."""

    cells: pd.Series

    @classmethod
    def of(cls, cells: pd.Series) -> "Numerals":
        """Without a currency sign that the column shares, and with a plain minus."""
        if not cells.str.contains("[$€£¥(\u2212]").any():
            return cls(cells)
        if sum(cells.str.contains(sign, regex=False).any() for sign in "$€£¥") == 1:
            cells = cells.str.replace(r"\s?[$€£¥]\s?", "", regex=True)
        cells = cells.str.replace("\u2212", "-")
        return cls(cells.str.replace(r"^\((.*\d)\)$", r"-\1", regex=True))

    def fit(self, mark: str) -> pd.Series:
        between = f"[{OTHER[mark]}{_SPACES}]"
        whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({between}[0-9]{{2}})*({between}[0-9]{{3}})+)"
        number = rf"(({whole}([{mark}][0-9]*)?|[{mark}][0-9]+)([eE][-+]?[0-9]+)?|[iI]nf(inity)?)"
        return matches(self.cells, f"[-+]?{number}")

    @cached_property
    def marks(self) -> list[str]:
        """The decimal marks under which every cell is a number."""
        head = Numerals(self.cells.head(50))
        found = [mark for mark in MARKS if head.fit(mark).all() and self.fit(mark).all()]
        return [] if found and matches(self.cells, CODE).any() else found

    @cached_property
    def marked(self) -> pd.Series:
        return self.cells[self.cells.str.contains("[.,]")]

    def lists_choices(self, ascending: bool) -> bool:
        """Whether it may hold a survey's answers such as 1,3."""
        pair = r"[1-9]\d?(,[1-9]\d?)?"
        if self.marks != [","] or not matches(self.cells, pair).all():
            return False
        pairs = [tuple(map(int, cell.split(","))) for cell in self.marked]
        return all((a < b if ascending else a != b) and max(a, b) <= 30 for a, b in pairs)

    def choose_mark(self, others: set[str], delimiter: str | None) -> str:
        """Given the marks that other columns prove, whose word alone never drops a point."""
        if len(self.marks) == 1 or self.marked.empty:
            return self.marks[0]
        seen = "," if self.marked.str.contains(",").any() else "."
        # Whoever writes 12.500 for twelve and a half writes 980.000, and not 980.
        plain = self.cells.drop(self.marked.index)
        groups = len(plain) and (self.marked.str.endswith("0").any() or plain.str.len().max() > 2)
        if others == {seen}:
            return seen
        if others == {OTHER[seen]} and (groups or (seen == "," and delimiter != ";")):
            return OTHER[seen]
        if not others and seen == "." and delimiter != ";" and (delimiter == "," or not groups):
            return "."
        raise DataError(
            f"{self.marked.iloc[0]!r} in column {self.cells.name!r}, line {self.marked.index[0]}, "
            "may have a decimal mark or a thousands separator. Pass "
            + option("decimal", ".")
            + " or "
            + option("decimal", ",")
            + "."
        )

    def parse(self, mark: str) -> pd.Series:
        plain = self.cells
        if not (whole := matches(plain, r"-?\d{1,18}").all()):
            plain = plain.str.replace(f"^[+]|[{OTHER[mark]}{_SPACES}]", "", regex=True)
            plain, whole = plain.str.replace(",", "."), matches(plain, r"-?\d{1,18}").all()
        values = pc.cast(pa.array(plain), pa.int64() if whole else pa.float64())
        return pd.Series(values.to_numpy(zero_copy_only=False), plain.index)


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    return cells.str.fullmatch(f"(?:{pattern})").astype(bool)
