"""The results of one analysis for each level of a column, or for each arm."""

import os
from collections.abc import Hashable, Iterator, Mapping
from numbers import Number
from typing import Any

import pandas as pd

from cre_bayes.analysis.findings import Findings, Groups
from cre_bayes.exceptions import require_choice
from cre_bayes.formatting import visible
from cre_bayes.report import effect_plots, files, html, journal
from cre_bayes.results import saving
from cre_bayes.results.result import Result


class GroupResults(Mapping[Any, Result]):
    """A `Result` for each level or arm, as a read-only dictionary. From `fit_by` or `fit_arms`."""

    def __init__(self, by: Hashable, findings: dict[Any, Findings]) -> None:
        self._by, self._found = by, findings
        self._results = {level: Result(found) for level, found in findings.items()}

    def __getitem__(self, level: Any) -> Result:
        as_text = level not in self._results and not isinstance(level, Number)
        # Before format version 4, a level such as a date was saved as its text.
        return self._results[str(level) if as_text and str(level) in self._results else level]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        parts = (f"=== {self._by} = {level} ===\n{each}" for level, each in self.items())
        return visible("\n\n".join(parts))

    def _repr_html_(self) -> str:
        cards = (html.card(each, f"{self._by} = {level}: ") for level, each in self._found.items())
        return "<br>".join(cards)

    def summary(self, **options: Any) -> pd.DataFrame:
        """Every level's `Result.summary(**options)` in one table."""
        tables = {level: result.summary(**options) for level, result in self.items()}
        return pd.concat(tables, names=[self._by, "term"])

    def export(self, path: str | os.PathLike, **options: Any) -> None:
        """Write that table, as `Result.export` does."""
        files.write_table(self.summary(**options), path)

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw all the results on one scale.

        Parameters
        ----------
        kind : {"journal", "forest"}, optional
            "journal", the default for arms, is one table and returns its axes. "forest", the
            default for levels, has a panel for each; `ax` and the return value are then arrays.
        ax : optional
        """
        if kind is None:
            kind = "journal" if next(iter(self._found.values())).about.arms else "forest"
        require_choice("kind", kind, ("journal", "forest"))
        if kind == "forest":
            return effect_plots.forests(self._found, ax)
        return journal.journal_of_groups(self._named, ax)

    def report(self, path: str | os.PathLike) -> None:
        """Write one self-contained HTML report of them all."""
        files.write_whole(path, html.group_report(self._named).encode())

    def save(self, path: str | os.PathLike, *, rows: bool = True) -> None:
        """Write one file that `load` reads, as `Result.save` does."""
        found = [each if rows else saving.without_rows(each) for each in self._found.values()]
        saving.write(Groups(self._by, list(self._found), found), path)

    @property
    def _named(self) -> dict[str, Findings]:
        return {f"{self._by} = {level}": found for level, found in self._found.items()}
