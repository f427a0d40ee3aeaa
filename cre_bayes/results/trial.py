"""The methods of a `Result` that give the tables of a trial's report."""

import pandas as pd

from cre_bayes.report import trial
from cre_bayes.report.labels import presented
from cre_bayes.results.findings import Findings


class TrialTables:
    """The tables that journals ask for, which `Result` inherits."""

    _found: Findings

    def subgroup_table(self) -> pd.DataFrame:
        """Tabulate the numbers of the subgroup figure, `plot()`.

        After all the rows come the reported rules, and then what `subgroups` named. A rule or a
        condition is a variable with the levels Yes and No.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and level: the rows and any events in each arm; the direct and the
            shrunk estimate with 95% limits; and the variable's `p_interaction`. The direct estimate
            is missing where a level has too few rows or events.
        """
        return trial.subgroup_table(self._found)

    def baseline_table(self) -> pd.DataFrame:
        """Describe the covariates in each arm, as a paper's first table does.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and level. The cells are text, and no weights are used: a mean with
            its standard deviation, or a count with its percentage.
        """
        return trial.baseline_table(self._found)

    def by_risk(self, level: float = 0.95, *, maximize: bool | None = None) -> pd.DataFrame:
        """Tabulate the effect in each quarter of predicted risk, lowest first.

        It is for a yes or no, or a censored time, on any scale.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        maximize : bool, optional
            Whether more of what the effect measures is better, in place of what `fit` was told.

        Returns
        -------
        pandas.DataFrame
            The adjusted `risk` without treatment; the risk difference as `estimate`, `lower` and
            `upper`; the risk `ratio` with its limits; `nnt`, the number treated for one event more
            or fewer; the tests for a trend, `p_trend` and `p_trend_ratio`; and `nnt_for`, which is
            "benefit" or "harm", or says only which way the events go if the direction is unknown.
        """
        return trial.by_risk(presented(self._found, None, maximize), level)
