"""The methods of a `Result` that help to judge it."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from cre_bayes.designs import own_table
from cre_bayes.diagnostics import sensitivity
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.diagnostics.records import Records
from cre_bayes.diagnostics.spatial import Moran, residual_autocorrelation
from cre_bayes.report import tables, text
from cre_bayes.results.base import verdict_table
from cre_bayes.results.findings import Findings


class Diagnostics:
    """The checks and what lies behind them, which `Result` inherits."""

    _found: Findings

    def checks(self) -> pd.DataFrame:
        """List the checks and their verdicts.

        Returns
        -------
        pandas.DataFrame
            Each `check`, its `status` ("passed", "note" or "attention") and the `detail`.
        """
        return verdict_table(text.account(self._found))

    def diagnostics(self) -> pd.DataFrame:
        """Tabulate ArviZ's convergence diagnostics of the raw chains.

        Returns
        -------
        pandas.DataFrame
            `r_hat`, `ess_bulk`, `ess_tail` and `mcse_mean`. "inference" is the model of all the
            rows, and "discovery" the one that proposed the rules: under `search="all"` they are the
            same. A learner without a posterior has no rows.
        """
        return tables.diagnostics(self._found, self._found.labels())

    def overlap(self) -> pd.DataFrame:
        """Describe the propensity scores in each arm.

        Returns
        -------
        pandas.DataFrame
            The rows and effective rows, the range of the scores, and how many are extreme or
            clipped.
        """
        return tables.overlap(self._overlap())

    def balance(self) -> pd.DataFrame:
        """Compare the arms' covariates.

        Returns
        -------
        pandas.DataFrame
            Standardised mean differences, `before` and `after` weighting.
        """
        return tables.balance(self._overlap())

    def first_stage(self) -> pd.DataFrame:
        """Tabulate the instrument's effect on uptake: overall, and on each side of each rule.

        Returns
        -------
        pandas.DataFrame
            The `estimate`, `std_error` and `f_statistic`.
        """
        return own_table(self._found, "first_stage")

    def compliers(self) -> pd.DataFrame:
        """Describe the compliers.

        Returns
        -------
        pandas.DataFrame
            Each covariate's mean in `everyone` and in `compliers`, and their standardised
            `difference`.
        """
        return own_table(self._found, "compliers")

    def scores(self) -> pd.DataFrame:
        """Return the doubly robust scores, from the model of all the rows.

        Returns
        -------
        pandas.DataFrame
            A row for each row used, or each cell, in the table's order. The score is
            `weighted_score / weight`; for an ATE without weights, `weight` is 1. With
            `search="all"`, `half` is only the split behind `heterogeneity.slope`.
        """
        return tables.scores(self._records())

    def sensitivity(
        self, lambdas: Iterable[float] = (1, 1.1, 1.25, 1.5, 2, 3), level: float = 0.95
    ) -> sensitivity.Sensitivity:
        """Bound the estimates under unmeasured confounding, by the marginal sensitivity model.

        Parameters
        ----------
        lambdas : iterable of float, default (1, 1.1, 1.25, 1.5, 2, 3)
            The most that a hidden confounder multiplies or divides anyone's odds of treatment by.
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        Sensitivity
        """
        sensitivity.require_binary_confounding(self._found)
        return sensitivity.analyse(self._found, self._residuals(), lambdas, level)

    def moran(self, adjacency: Any, areas: Any = None, *, ids: Any = None) -> Moran:
        """Test the outcome model's residuals for spatial autocorrelation, by Moran's I.

        Parameters
        ----------
        adjacency : matrix, pandas.DataFrame or libpysal weights
            Which areas are neighbours. A table is aligned by the labels of its rows and columns.
        areas : array-like, optional
            The area of each row used in the fit. By default, its cluster.
        ids : array-like, optional
            The area of each row of a matrix. By default the areas as `sorted` orders them, or, if
            the matrix has more rows than that, the areas are taken as its row numbers.

        Returns
        -------
        Moran
        """
        return residual_autocorrelation(self._residuals(), self._found.about, adjacency, areas, ids)

    def _overlap(self) -> Overlap:
        if self._found.overlap is None:
            raise ValueError("A fit of a dose, or with pseudo_outcome, has no propensity scores.")
        return self._found.overlap

    def _records(self) -> Records:
        if self._found.records is None:
            raise ValueError(
                "This needs row-level values, and the result was saved with rows=False."
            )
        return self._found.records

    def _residuals(self) -> Records:
        if self._found.settings["scores"] != "corrected":
            raise ValueError("This needs corrected scores: fit without pseudo_outcome or 'plugin'.")
        return self._records()
