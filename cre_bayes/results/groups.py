"""The results of one analysis for each level of a column, or for each arm."""

import os
from collections.abc import Hashable, Iterator, Mapping
from numbers import Number
from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import require_choice
from cre_bayes.data.variables import label
from cre_bayes.io import writing
from cre_bayes.report import effect_plots, html, journal, paragraph, plots, text
from cre_bayes.report.account import Account
from cre_bayes.report.labels import Labels, presented
from cre_bayes.results import arm_contrasts, exporting
from cre_bayes.results.base import Saveable
from cre_bayes.results.findings import Findings, Groups
from cre_bayes.results.result import Result


class GroupResults(Saveable, Mapping[Any, Result]):
    """A `Result` for each level or arm, as a read-only dictionary. From `fit_by` or `fit_arms`."""

    def __init__(self, by: Hashable, findings: dict[Any, Findings]) -> None:
        self._by = by
        self._found = arm_contrasts.with_links(findings)
        self._results = {level: Result(found) for level, found in self._found.items()}

    def __getitem__(self, level: Any) -> Result:
        as_text = level not in self._results and not isinstance(level, Number)
        # A level of an unusual type is saved as its text.
        return self._results[str(level) if as_text and str(level) in self._results else level]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    def summary(self, **options: Any) -> pd.DataFrame:
        """Put every level's `Result.summary` in one table.

        Parameters
        ----------
        **options : dict
            For `Result.summary`.

        Returns
        -------
        pandas.DataFrame
            Indexed by level and term.
        """
        tables = {level: result.summary(**options) for level, result in self.items()}
        return pd.concat(tables, names=[self._by, "term"])

    def contrast(self, first: Any, second: Any, level: float = 0.95) -> pd.DataFrame:
        """Compare any two arms of `fit_arms`: overall, and in each subgroup that was named.

        It is the difference of their effects against the control, or the ratio of their ratios.
        The interval allows for the control that they share, and for no multiplicity.

        Parameters
        ----------
        first, second : level of the treatment
            The effect is that of `first` against `second`. Either may be the control.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and level: the direct `estimate`, `lower`, `upper` and `p_value`.
        """
        return arm_contrasts.contrast(list(self._found.values()), first, second, level)

    def methods(
        self, *, labels: Mapping | None = None, shrunk: bool = True, rules: bool = True
    ) -> str:
        """Write every level's `Result.methods`, each under its name.

        Parameters
        ----------
        labels : mapping, optional
            Words for columns and levels, as for `Result.plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.

        Returns
        -------
        str
            The paragraphs; and after a blank line, the works that they cite, one to a line.
        """
        named = self._presented(labels, None, shrunk, rules)._named
        parts = {name: paragraph.in_full(each, text.account(each)) for name, each in named.items()}
        works = sorted({work for _, cited in parts.values() for work in cited})
        paragraphs = [f"{name}\n{words}" for name, (words, _) in parts.items()]
        return "\n\n".join([*paragraphs, "\n".join(works)]).strip()

    def export(
        self,
        path: str | os.PathLike,
        *,
        table: str = "summary",
        labels: Mapping | None = None,
        shrunk: bool = True,
        rules: bool = True,
        **options: Any,
    ) -> None:
        """Write every level's table to one file, with no text read as a command.

        Parameters
        ----------
        path : str or path
            As for `Result.export`.
        table : str, default "summary"
            As for `Result.export`, or "contrast".
        labels : mapping, optional
            Words for columns and levels, as for `Result.plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.
        **options : dict
            For the method of that name.
        """
        shown = self._presented(labels, None, shrunk, rules)
        if table == "contrast":
            words = Labels.of(labels or {})
            arms = options.keys() & {"first", "second"}
            options |= {arm: words.level(self._by, label(options[arm])) for arm in arms}
            numbers = shown.contrast(**options)
        else:
            pairs = zip(self.values(), shown._found.items(), strict=True)
            own = {k: each._table(found, table, labels, options) for each, (k, found) in pairs}
            numbers = pd.concat(own, names=[shown._by])
        exporting.write(path, table, shown._named, numbers, options)

    def report(
        self,
        path: str | os.PathLike,
        *,
        labels: Mapping | None = None,
        maximize: bool | None = None,
        shrunk: bool = True,
        rules: bool = True,
    ) -> None:
        """Write a self-contained HTML report.

        Parameters
        ----------
        path : str or path
            The file to write.
        labels : mapping, optional
            Words for columns and levels, as for `Result.plot`.
        maximize : bool, optional
            Whether more of the outcome is better, as for `Result.plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.
        """
        writing.write_whole(path, self._presented(labels, maximize, shrunk, rules)._page().encode())

    def plot(
        self,
        kind: str | None = None,
        *,
        ax: Any = None,
        labels: Mapping | None = None,
        maximize: bool | None = None,
        shrunk: bool = True,
        rules: bool = True,
    ) -> Any:
        """Draw all the results on one scale.

        Parameters
        ----------
        kind : {"journal", "forest"}, optional
            "journal", the default for arms, is one table. "forest", the default for levels, has a
            panel for each.
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw: an array for "forest". By default there is a new figure.
        labels : mapping, optional
            Words for columns and levels, as for `Result.plot`.
        maximize : bool, optional
            Whether more of the outcome is better, as for `Result.plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.

        Returns
        -------
        matplotlib.axes.Axes or array of them
        """
        if kind is None:
            has_arms = next(iter(self._found.values())).about.arms
            kind = "journal" if has_arms or not (shrunk and rules) else "forest"
        require_choice("kind", kind, ("journal", "forest"))
        plots.require_journal(kind, shrunk, rules)
        shown = self._presented(labels, maximize, shrunk, rules)
        if kind == "forest":
            return effect_plots.forests(shown._found, ax)
        return journal.journal_of_groups(shown._named, ax)

    def _presented(
        self, labels: Mapping | None, maximize: bool | None, shrunk: bool, rules: bool
    ) -> "GroupResults":
        found = {
            level: presented(each, labels, maximize, shrunk, rules)
            for level, each in self._found.items()
        }
        if labels is None:
            return GroupResults(self._by, found)
        words = Labels.of(labels)
        levels = words.levels(self._by, list(map(label, found)))
        return GroupResults(words.column(self._by), dict(zip(levels, found.values(), strict=True)))

    def _accounts(self) -> dict[str, Account]:
        return {name: text.account(found) for name, found in self._named.items()}

    def _page(self) -> str:
        return html.group_report(self._named)

    def _saved(self, rows: bool) -> Groups:
        return Groups(self._by, list(self), [each._saved(rows) for each in self.values()])

    @property
    def _named(self) -> dict[str, Findings]:
        return {f"{self._by} = {level}": found for level, found in self._found.items()}
