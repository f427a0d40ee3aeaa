"""The methods of a `Result` that put new questions to its scores, without sampling again."""

from collections.abc import Hashable, Iterable
from typing import Any

import pandas as pd

from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.inference.estimates import check_interval
from cre_bayes.report import tables
from cre_bayes.results import later_questions
from cre_bayes.results.diagnostics import Diagnostics
from cre_bayes.results.rescoring import rescored

POST_HOC = "not named in advance: the p-values allow for no search"


class LaterQuestions(Diagnostics):
    """The questions that need the study's table again, which `Result` inherits."""

    def measure(
        self, data: Any, subgroups: Iterable[str], interval: str = "posterior", level: float = 0.95
    ) -> pd.DataFrame:
        """Measure subgroups that were thought of after the fit, each alone on every row.

        Parameters
        ----------
        data : table or path
            The table that was fitted, with its rows in the same order.
        subgroups : list of str
            As for `fit`. They may mention any covariate.
        interval : {"posterior", "sandwich"}, default "posterior"
            The posterior-propagated Bayesian bootstrap, or the sandwich.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            As from `prespecified`. Its p-values and direct intervals do not allow for your having
            looked at the data.
        """
        check_interval(interval, level)
        runner = Runner.create(None, False)
        with one_thread_each():
            scored = rescored(self._found, self._records(), data, runner)
            found = later_questions.with_subgroups(self._found, scored, subgroups, runner)
        return tables.prespecified(found, interval, level).rename_axis(columns=POST_HOC)

    def linear_projection(
        self,
        data: Any,
        variables: Iterable[Hashable],
        interval: str = "posterior",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Regress the effect on some covariates, for its best linear projection.

        Parameters
        ----------
        data : table or path
            The table that was fitted, with its rows in the same order.
        variables : column names
            Covariates of the fit. A category gets a term for each level but its first. Missing
            values take the mean, and get a term of their own.
        interval : {"posterior", "sandwich"}, default "posterior"
            The posterior-propagated Bayesian bootstrap, or the sandwich.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            Indexed by term: the `estimate`, `std_error`, `lower`, `upper` and `p_value`. On a scale
            of ratios, each estimate is a factor.
        """
        check_interval(interval, level)
        names = [variables] if isinstance(variables, str) else list(variables)
        with one_thread_each():
            scored = rescored(self._found, self._records(), data, Runner.create(None, False))
            terms, estimates = later_questions.project_linearly(self._found, scored, names)
        table = pd.DataFrame(estimates.columns(interval, level), pd.Index(terms, name="term"))
        return self._found.scale.shown_table(table)
