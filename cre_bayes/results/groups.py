"""The results of one analysis for each level of a column."""

import os
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from cre_bayes.analysis.findings import Findings
from cre_bayes.report import effect_plots, files, html
from cre_bayes.results.result import Result


class GroupResults(Mapping[Any, Result]):
    """A `Result` for each level, as a read-only dictionary. From `CausalRuleEnsemble.fit_by`."""

    def __init__(self, by: Hashable, findings: dict[Any, Findings]) -> None:
        self._by, self._found = by, findings
        self._results = {level: Result(found) for level, found in findings.items()}

    def __getitem__(self, level: Any) -> Result:
        return self._results[level]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def __repr__(self) -> str:
        return "\n\n".join(f"=== {self._by} = {level} ===\n{each}" for level, each in self.items())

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

    def plot(self, *, ax: Any = None) -> Any:
        """Forest plots on one scale. `ax` and the return value are arrays of axes."""
        return effect_plots.forests(self._found, ax)
