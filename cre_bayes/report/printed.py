"""A table as a journal prints it: text in every cell, ready for any format."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import NamedTuple

import pandas as pd

from cre_bayes._utils.formatting import LIMITS, formatted, with_minus
from cre_bayes.posterior.shrunk import SHRUNK

# Each estimate that is printed with its limits: its heading, and the kind of its interval.
WITH_LIMITS = {
    tuple(LIMITS): ("Estimate", "CI"),
    tuple(SHRUNK): ("Shrunk", "CrI"),
    ("ratio", "ratio_lower", "ratio_upper"): ("Ratio", "CI"),
}
HEADINGS = {
    "std_error": "Standard error",
    "p_value": "p",
    "p_trend": "p for trend",
    "p_trend_ratio": "p for trend in the ratio",
    "nnt": "NNT",
    "nnt_for": "NNT for",
    "e_value": "E-value",
    "e_value_limit": "E-value of the limit",
    "f_statistic": "F",
}
KEYS = {name: name.capitalize() for name in ("variable", "level", "term", "quarter", "check")}


class Line(NamedTuple):
    cells: Sequence[str]
    is_indented: bool = False


@dataclass(frozen=True)
class Printed:
    headings: list[tuple[str, ...]]  # the lines of each
    lines: list[Line]
    labels: int = 1  # how many of the first columns name the row
    caption: str = ""
    notes: str = ""

    @classmethod
    def plain(cls, text: pd.DataFrame, names: Sequence[str] | None = None) -> "Printed":
        """Lay out a table whose cells are already text."""
        levels = text.index.nlevels
        named = (*(names or [""] * levels), *text.columns)
        headings: list[tuple[str, ...]] = [(str(name),) for name in named]
        keys = text.index if levels > 1 else zip(text.index)
        rows = zip(keys, text.to_numpy(), strict=True)
        return cls(headings, [Line([*map(str, key), *map(str, row)]) for key, row in rows], levels)

    @classmethod
    def of(cls, table: pd.DataFrame, level: float = 0.95, ratios: bool = False) -> "Printed":
        """Round any table of the library's, and put each estimate beside its limits."""
        text = formatted(table, ratios)
        numbers = table.select_dtypes("number").columns
        text[numbers] = text[numbers].map(with_minus)
        headings = {name: _heading(str(name)) for name in text}
        for names, (heading, kind) in WITH_LIMITS.items():
            if set(names) <= set(text):
                text[names[0]] = beside_limits(text[list(names)].to_numpy())
                text = text.drop(columns=list(names[1:]))
                headings[names[0]] = f"{heading} ({100 * level:g}% {kind})"
        keys = ["" if name is None else KEYS.get(name, str(name)) for name in table.index.names]
        laid_out = cls.plain(text.rename(columns=headings), keys)
        return replace(laid_out, notes=_heading(str(table.columns.name or "")))

    def in_parts(self, most: int) -> list["Printed"]:
        """Cut a table of more columns than that into several, each with the rows' names."""
        values = range(self.labels, len(self.headings))
        size = ceil(len(values) / ceil(len(values) / (most - self.labels)))
        parts = []
        for start in values[::size]:
            kept = [*range(self.labels), *range(start, min(start + size, values.stop))]
            lines = [each._replace(cells=[each.cells[i] for i in kept]) for each in self.lines]
            notes = self.notes if values[-1] in kept else ""
            parts.append(Printed([self.headings[i] for i in kept], lines, self.labels, "", notes))
        return parts

    def headed(self, old: str, new: str) -> "Printed":
        """Rename a column of values, and keep any level of its interval."""

        def renamed(line: str) -> str:
            return new + line.removeprefix(old) if line.partition(" (")[0] == old else line

        values = [tuple(map(renamed, lines)) for lines in self.headings[self.labels :]]
        return replace(self, headings=[*self.headings[: self.labels], *values])

    def reworded(self, say: Callable[[str], str]) -> "Printed":
        return replace(self, headings=[tuple(map(say, lines)) for lines in self.headings])


def beside_limits(triples: Iterable[Sequence[str]]) -> list[str]:
    """Write "0.69 (0.55–0.87)". A dash would be misread beside a minus sign, so "to" is used."""
    triples = list(triples)
    to = " to " if any(figure.startswith("−") for each in triples for figure in each) else "–"
    return [f"{value} ({low}{to}{high})" if low else value for value, low, high in triples]


def _heading(name: str) -> str:
    return HEADINGS.get(name, name.replace("_", " ").capitalize())
