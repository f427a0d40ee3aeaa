"""The methods of a `Result` that give effects."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from cre_bayes.data.sources.frames import as_frame
from cre_bayes.exceptions import require_between
from cre_bayes.findings import Findings, require_recent
from cre_bayes.inference.averaging.posterior import PRIOR_PROBABILITY
from cre_bayes.kinds import own_table
from cre_bayes.report import tables
from cre_bayes.report.new_rows import without_claims
from cre_bayes.results.averaging import RulePosterior
from cre_bayes.rules.rule import design_of


class EffectTables:
    """The tables of effects, which `Result` inherits."""

    _found: Findings

    def summary(
        self, interval: str = "posterior", level: float = 0.95, pruned: bool = True
    ) -> pd.DataFrame:
        """Tabulate the overall effect, the baseline and each rule's alpha.

        With `search="all"`, the limits and p-values allow for the search; `std_error` is the
        ordinary one.

        Parameters
        ----------
        interval : {"posterior", "sandwich"}, default "posterior"
            The posterior-propagated Bayesian bootstrap, or the sandwich.
        level : float, default 0.95
            The confidence level.
        pruned : bool, default True
            False gives the fit before the significance filter. Under the split, its intervals have
            the stated coverage even where effects are weak.

        Returns
        -------
        pandas.DataFrame
            The direct `estimate` with `std_error`, `lower`, `upper` and `p_value`; each rule's
            `share` and `stability`; and the posterior mean `shrunk` with `shrunk_lower` and
            `shrunk_upper`.
        """
        return tables.summary(self._found, interval, level, pruned)

    def subgroups(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the effect inside each reported rule, with simultaneous confidence intervals.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The direct and shrunk effects, the counts and the expected outcome in each arm, and the
            effect `outside` the rule. Direct ones are from the rows that measured the rules.
        """
        return tables.subgroups(self._found, level)

    def prespecified(self, interval: str = "posterior", level: float = 0.95) -> pd.DataFrame:
        """Tabulate the subgroups that `fit` was given, each measured alone on every row.

        Parameters
        ----------
        interval : {"posterior", "sandwich"}, default "posterior"
            The posterior-propagated Bayesian bootstrap, or the sandwich.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The average effects `inside` and `outside`. The other columns are of their difference.
            The p-values are not adjusted for there being several subgroups.
        """
        return tables.prespecified(self._found, interval, level)

    def modifiers(self, level: float = 0.95) -> pd.DataFrame:
        """Rank the variables as effect modifiers, each by its best single condition on every row.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Each variable's `rule`, and the difference that it makes alone. The limits and `p_value`
            allow for the search over all variables. The `estimate` leans to the large side, and
            `shrunk` does not.
        """
        return tables.modifiers(self._found, level)

    def rule_posterior(
        self, *, prior_probability: float = PRIOR_PROBABILITY, size: float | None = None
    ) -> RulePosterior:
        """Average over all sets of rules, on every row, whether or not any rule is confirmed.

        Parameters
        ----------
        prior_probability : float, default 0.5
            The prior probability that the effect varies at all.
        size : float, optional
            The standard deviation that one rule is likely to give the effects, or the logarithms of
            ratios: half the difference between two equal groups. By default it is a fifth of the
            outcome's unexplained standard deviation, or of the overall risk if that is less.

        Returns
        -------
        RulePosterior
        """
        sums = require_recent(self._found.term_sums, "posterior over rules")
        size = sums.size if size is None else size
        require_between("prior_probability", prior_probability, 0, 1, inclusive=False)
        require_between("size", size, 0, float("inf"), inclusive=False)
        posterior = self._found.averaged
        if posterior is None or (prior_probability, size) != (PRIOR_PROBABILITY, sums.size):
            posterior = self._found.posterior(float(prior_probability), float(size))
        return RulePosterior(self._found, posterior)

    def curve(self, variable: Hashable, level: float = 0.95) -> pd.DataFrame:
        """Tabulate the average effect along one covariate, with a simultaneous confidence band.

        A number gets a natural cubic spline; levels, and up to ten values, each get their mean. A
        spline's band covers the best smooth curve, and so misses the true effect near a step:
        `modifiers` measures those.

        Parameters
        ----------
        variable : column name
            A covariate.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The `estimate`, `lower` and `upper` at each value. Missing values come last, under NaN.
        """
        return tables.curve(self._found, self._found.curve(variable), level)

    def event_study(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate a panel's effect by periods since the start, in a simultaneous band.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            The `estimate`, `lower` and `upper`. The others are measured against period -1, less any
            `anticipation`, and earlier ones should be near 0. A period with fewer than three
            treated clusters has no limits.
        """
        return own_table(self._found, "event_study", level=level)

    def cohorts(self, level: float = 0.95) -> pd.DataFrame:
        """Tabulate a panel's effect for each cohort, averaged over its periods from the start on.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, of each interval alone.

        Returns
        -------
        pandas.DataFrame
            Indexed by start: the number of `units`, the `estimate`, `lower` and `upper`. A cohort
            with fewer than three clusters has no limits.
        """
        return own_table(self._found, "cohorts", level=level)

    def predict(self, data: Any) -> pd.Series:
        """Predict each row's effect from the reported rules.

        Under the split it follows the `estimate` column of `summary`, and with `search="all"` the
        `shrunk` column.

        Parameters
        ----------
        data : table
            Only the columns that the rules mention are needed.

        Returns
        -------
        pandas.Series
        """
        return self.predict_interval(data)["estimate"].rename("effect")

    def predict_interval(
        self, data: Any, interval: str = "posterior", level: float = 0.95
    ) -> pd.DataFrame:
        """Predict each row's effect from the reported rules, with an interval.

        This is the uncertainty of an average effect among like rows, not of one person's effect.

        Parameters
        ----------
        data : table
            Only the columns that the rules mention are needed.
        interval : {"posterior", "sandwich"}, default "posterior"
            With `search="all"`, either gives the credible interval of the shrunk effect.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            With the columns `estimate`, `lower` and `upper`. Rows of which the study can say
            nothing, such as a group without compliers, get a warning and no limits.
        """
        frame = as_frame(data)
        columns = tables.predictions(
            self._found, design_of(self._found.rules(), frame), interval, level
        )
        return without_claims(self._found, frame, pd.DataFrame(columns, index=frame.index))
