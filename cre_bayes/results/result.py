"""What a fit returns."""

import os
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import require_choice
from cre_bayes._utils.parallel import Runner
from cre_bayes.diagnostics.heterogeneity import Heterogeneity
from cre_bayes.io import writing
from cre_bayes.io.saving.withholding import without_rows
from cre_bayes.posterior import idata
from cre_bayes.report import html, plots, tables, text
from cre_bayes.report.labels import Labels, presented
from cre_bayes.results import validation
from cre_bayes.results.account import Account
from cre_bayes.results.base import Saveable
from cre_bayes.results.effects import EffectTables
from cre_bayes.results.findings import Findings
from cre_bayes.results.questions import LaterQuestions
from cre_bayes.results.trial import TrialTables
from cre_bayes.rules.rule import Rule

TABLES = (
    *("summary", "subgroups", "prespecified", "modifiers", "curve"),
    *("subgroup_table", "baseline_table", "by_risk", "sites", "event_study", "cohorts"),
    *("first_stage", "compliers", "balance", "overlap", "checks"),
    *("diagnostics", "candidates", "scores"),
)


class Result(EffectTables, TrialTables, LaterQuestions, Saveable):
    """The findings of one analysis, from `CausalRuleEnsemble.fit` or `load`.

    The model is `effect(x) = baseline + Σ alpha r(x) = ATE + Σ alpha (r(x) - share)`. On a
    scale of ratios it is `baseline × Π alpha^r(x)`: every estimate and limit is a ratio, and a
    `std_error` is that of its logarithm.
    """

    def __init__(self, findings: Findings) -> None:
        self._found = findings

    @property
    def rules(self) -> list[Rule]:
        """The reported rules: those that passed the significance filter."""
        return self._found.rules()

    @property
    def discovered_rules(self) -> list[Rule]:
        """Every rule tested: those selected, and under the split their rivals."""
        return list(self._found.discovered.rules)

    @property
    def candidates(self) -> pd.DataFrame:
        """Each candidate `rule`, its `length`, `frequency`, `stability` and `dropped_by` step."""
        return tables.candidates(self._found)

    @property
    def heterogeneity(self) -> Heterogeneity:
        """The test of whether effects vary at all."""
        return self._found.heterogeneity

    @property
    def sampler(self) -> str | None:
        """Which sampler ran, "backfit" or "pgbart": for inference, if the learners differ."""
        return next((each.sampler for each in reversed(self._found.chains.values())), None)

    @property
    def settings(self) -> dict[str, object]:
        """The settings of the fit, with the `seed` that repeats it."""
        return self._found.settings | {"seed": self._found.seed}

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container.

        `posterior` holds `sigma`, and the bootstrap's direct `ate`, `baseline` and `alpha`.
        Judge convergence by `diagnostics`, or by the groups `raw_discovery` and `raw_inference`.
        """
        return idata.to_idata(self._found)

    def validate(self, data: Any, *, learner: Any = None, progressbar: bool = True) -> "Result":
        """Measure the reported rules on a new study with the same columns, as if named in advance.

        Parameters
        ----------
        data : table or path
            Rows that had no part in this result.
        learner : str or Learner, optional
            By default, this result's learner for inference.
        progressbar : bool, default True
            Whether to show progress.

        Returns
        -------
        Result
            Its `summary` fits the rules together, and `prespecified` each alone. Its `checks` say
            whether each replicated, and its `plot` shows both studies.
        """
        runner = Runner.create(None, progressbar)
        return Result(validation.validate(self._found, data, learner, runner))

    def plot(
        self,
        kind: str = "journal",
        *,
        ax: Any = None,
        variable: Hashable = None,
        labels: Mapping | None = None,
        maximize: bool | None = None,
    ) -> Any:
        """Draw one plot.

        Parameters
        ----------
        kind : str, default "journal"
            "journal" is the subgroup forest plot that journals print, and "forest" the paper's
            figure. The others are "subgroups", "posterior", "intervals", "curve", "risk", "sites",
            "survival", "doses", "event_study", "stability", "steps", "overlap", "balance" and
            "inclusion"; and ArviZ's "trace", "rank" and "ppc", for the model of all the rows.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.
        variable : column name, optional
            For "curve". By default, the first of `modifiers`.
        labels : mapping, optional
            Words for columns and levels, as in `{"rx": "Indomethacin", "F": "Women"}`. A key
            `(column, level)` is for one column's level alone.
        maximize : bool, optional
            Whether more of what the effect measures is better, in place of what `fit` was told. If
            neither is given, the subgroup figure does not say which side favours which arm.

        Returns
        -------
        matplotlib.axes.Axes
            "risk" and "survival" return several axes, and ArviZ's plots their figure.
        """
        if variable is not None:
            variable = self._along(variable, labels)
        return plots.draw(presented(self._found, labels, maximize), kind, ax, variable)

    def report(
        self,
        path: str | os.PathLike,
        *,
        labels: Mapping | None = None,
        maximize: bool | None = None,
    ) -> None:
        """Write a self-contained HTML report.

        Parameters
        ----------
        path : str or path
            The file to write.
        labels : mapping, optional
            Words for columns and levels, as for `plot`.
        maximize : bool, optional
            Whether more of the outcome is better, as for `plot`.
        """
        writing.write_whole(path, html.report(presented(self._found, labels, maximize)).encode())

    def export(
        self,
        path: str | os.PathLike,
        *,
        table: str = "summary",
        labels: Mapping | None = None,
        **options: Any,
    ) -> None:
        """Write a table to a file, with no text read as a command.

        Parameters
        ----------
        path : str or path
            A .csv, .tsv, .xlsx, .tex or .md file.
        table : str, default "summary"
            The name of any method that returns a table, such as "subgroup_table" or "by_risk".
        labels : mapping, optional
            Words for columns and levels, as for `plot`.
        **options : dict
            For the method of that name.
        """
        writing.write_table(self._table(table, labels, options), path)

    def _table(self, name: str, labels: Mapping | None, options: dict[str, Any]) -> pd.DataFrame:
        require_choice("table", name, TABLES)
        if name == "curve":
            options = options | {"variable": self._along(options.get("variable"), labels)}
        table = getattr(Result(presented(self._found, labels)), name)
        table = table if name == "candidates" else table(**options)
        if name in ("checks", "candidates"):
            return table.set_index(table.columns[0])
        if name == "modifiers" or table.index.names == [None]:
            return table.rename_axis("row" if name == "scores" else "term")
        return table

    def _along(self, variable: Hashable, labels: Mapping | None) -> Hashable:
        """Name a curve's variable as the labels do. By default it is the strongest modifier."""
        if variable is None and (curve := self._found.leading_curve) is not None:
            variable = curve.variable.name
        return variable if labels is None else Labels.of(labels).column(variable)

    def _accounts(self) -> dict[str, Account]:
        return {"": text.account(self._found)}

    def _page(self) -> str:
        return html.report(self._found)

    def _saved(self, rows: bool) -> Findings:
        found = self._found.updated(account=text.account(self._found))
        return found if rows else without_rows(found)
