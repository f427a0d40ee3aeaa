"""Numbers written with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes._utils.exceptions import DataError, option

MARKS = (".", ",")
OTHER = {".": ",", ",": "."}
CODE = r"0\d+|\d{19,}"  # such as 007, which is no number
MOST_CHOICES = 30
_CHOICES = re.compile(r"(0|[1-9]\d?)(,(0|[1-9]\d?))?")
_PERCENTAGE = "[-+\u2212]?[0-9.,]+ ?%|0"
_SPACES = " '’\u202f\u2009"


@dataclass(frozen=True)
class Numerals:
    """A column's distinct cells, indexed by line, as they might be numbers."""

    cells: pd.Series

    @classmethod
    def of(cls, cells: pd.Series) -> "Numerals":
        """Clean the cells of a sign of currency or per cent that they share; use a plain minus."""
        if len(cells) and cells.str.endswith("%").any() and matches(cells, _PERCENTAGE).all():
            cells = cells.str.replace(r"\s?%$", "", regex=True)
        if not cells.str.contains("[$€£¥(\u2212]").any():
            return cls(cells)
        if money := sum(cells.str.contains(sign, regex=False).any() for sign in "$€£¥") == 1:
            cells = cells.str.replace(r"\s*[$€£¥]\s*", "", regex=True)
            cells = cells.mask(cells == "-", "0")  # as Excel's accounting format writes it
        cells = cells.str.replace("\u2212", "-")
        # Accountants bracket a loss, but (1) alone is as likely a footnote or a code.
        if money or matches(cells, r"\(\d+[.,]\d[\d.,]+\)").any():
            cells = cells.str.replace(r"^\((.*\d)\)$", r"-\1", regex=True)
        return cls(cells)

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

    def choose_mark(self, others: set[str], delimiter: str | None) -> str:
        """Choose the decimal mark.

        What other columns prove never alone makes a point be dropped.
        """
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
            whole = matches(plain, r"-?\d{1,18}").all()
        plain = plain.str.replace(",", ".")
        values = pc.cast(pa.array(plain), pa.int64() if whole else pa.float64())
        return pd.Series(values.to_numpy(zero_copy_only=False), plain.index)


def lists_choices(cells: Iterable[str]) -> bool:
    """Say whether cells such as 1,3 may be a survey's answers, and not decimals."""
    answers = []
    for cell in cells:
        if not _CHOICES.fullmatch(cell):
            return False
        answers.append(tuple(map(int, cell.split(","))))
    pairs = [each for each in answers if len(each) == 2]
    if not pairs or any(a == b or a > MOST_CHOICES for a, b in pairs):
        return False
    return len(pairs) < len(answers) or all(a < b <= MOST_CHOICES for a, b in pairs)


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    return cells.str.fullmatch(f"(?:{pattern})").astype(bool)
