"""What a fit returns."""

import os
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import (
    DataWarning,
    require_between,
    require_choice,
    require_recent,
    warn,
)
from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.designs import own_table
from cre_bayes.diagnostics.heterogeneity import Heterogeneity
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.diagnostics.records import Records
from cre_bayes.diagnostics.spatial import Moran, residual_autocorrelation
from cre_bayes.inference.estimates import check_interval
from cre_bayes.io import writing
from cre_bayes.io.saving.withholding import without_rows
from cre_bayes.posterior import rule_model, summaries
from cre_bayes.posterior.new_rows import without_claims
from cre_bayes.posterior.posterior import PRIOR_PROBABILITY
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.report import baseline, html, idata, paragraph, plots, tables, text, trial
from cre_bayes.report.account import Account
from cre_bayes.report.labels import Labels, presented
from cre_bayes.results import exporting, later_questions, sensitivity, validation
from cre_bayes.results.base import Saveable, verdict_table
from cre_bayes.results.findings import Findings
from cre_bayes.results.rescoring import rescored
from cre_bayes.results.rule_posterior import RulePosterior
from cre_bayes.rules.rule import Rule
from cre_bayes.sites.hierarchy import SitePosterior
from cre_bayes.sites.tables import require_sites, site_spread, site_table

OVER_SITES = (
    "These intervals are for averages over sites, and the sites differ. rule_posterior().predict "
    "gives the effect at a row's own site, or at a new one."
)
POST_HOC = "not named in advance: the p-values allow for no search"
TABLES = (
    *("summary", "subgroups", "prespecified", "modifiers", "curve"),
    *("subgroup_table", "baseline_table", "survival_table", "e_values", "by_risk"),
    *("sites", "event_study", "cohorts"),
    *("first_stage", "compliers", "balance", "overlap", "checks"),
    *("diagnostics", "candidates", "scores"),
)


class Result(Saveable):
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
        return tables.candidates(self._found.discovered.candidates, self._found.inference.dropped)

    @property
    def heterogeneity(self) -> Heterogeneity:
        """The test of whether effects vary at all."""
        return self._found.breakdown.heterogeneity

    @property
    def sampler(self) -> str | None:
        """Which sampler ran, for inference: "backfit", "pgbart", "pymc", or "given" for `Draws`."""
        return next((each.sampler for each in reversed(self._found.chains.values())), None)

    @property
    def settings(self) -> dict[str, object]:
        """The settings of the fit, with the `seed` that repeats it."""
        return self._found.settings | {"seed": self._found.seed}

    @cached_property
    def idata(self) -> Any:
        """ArviZ's own container.

        `posterior` holds `sigma`, and the direct `ate`, `baseline` and `alpha`, whose central 95%
        intervals are those of `summary`. `shrunk` is the posterior over rules. Judge convergence by
        `diagnostics`, or by the group `raw_inference` and any `raw_discovery`.
        """
        return idata.to_idata(self._found)

    # Effects

    @property
    def explained(self) -> pd.Series:
        """The share of the CATE's variance that the reported rules account for.

        The `estimate` is the posterior median, given that the effect varies, and `lower` and
        `upper` hold 95%. The variance is the square of `rule_posterior().spread`.
        """
        require_recent(self._found.averaging.posterior, "share explained")
        return summaries.explained(RowEffects.of(self._found))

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
            Rows that a missing value leaves undecided are in neither.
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
        self,
        *,
        prior_probability: float = PRIOR_PROBABILITY,
        size: float | None = None,
        site_size: float | None = None,
    ) -> RulePosterior:
        """Average over all sets of rules, on every row, whether or not any rule is confirmed.

        Parameters
        ----------
        prior_probability : float, default 0.5
            The prior probability that the effect varies at all.
        size : float, optional
            The standard deviation that one rule is likely to give the effects, or the logarithms of
            ratios: half the difference between two equal groups. By default it is a fifth of the
            outcome's unexplained standard deviation, or of the overall risk if that is less; and
            twice that if `subgroups` named bare variables.
        site_size : float, optional
            The scale of the half-t prior, with 4 degrees of freedom, for the standard deviation
            between sites. By default it is two fifths of the outcome's unexplained standard
            deviation, or 0.4 for log ratios.

        Returns
        -------
        RulePosterior
        """
        sums = require_recent(self._found.averaging.term_sums, "posterior over rules")
        size = sums.size if size is None else size
        require_between("prior_probability", prior_probability, 0, 1, inclusive=False)
        require_between("size", size, 0, float("inf"), inclusive=False)
        posterior = self._found.averaging.posterior
        if posterior is None or (prior_probability, size) != (PRIOR_PROBABILITY, sums.size):
            posterior = self._found.averaging.under(float(prior_probability), float(size))
        has_sites = self._found.averaging.sites is not None or site_size is not None
        of_sites = self._site_posterior(site_size) if has_sites else None
        return RulePosterior(RowEffects(self._found, posterior, of_sites))

    def sites(self, level: float = 0.95, *, site_size: float | None = None) -> pd.DataFrame:
        """Tabulate each site's effect, where both arms occur within the clusters.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.
        site_size : float, optional
            The scale of the half-t prior, with 4 degrees of freedom, for the standard deviation
            between sites. By default it is two fifths of the outcome's unexplained standard
            deviation, or 0.4 for log ratios.

        Returns
        -------
        pandas.DataFrame
            Indexed by cluster: its `rows`, the direct `estimate` from comparing its own arms, and
            the `shrunk` one from a hierarchical model, each with limits. A site with one arm, or
            too few events for a ratio, has only the shrunk one.
        """
        return site_table(self._found, self._site_posterior(site_size), level)

    @property
    def site_spread(self) -> pd.Series:
        """The standard deviation of the sites' effects, or of their log ratios.

        It has a posterior median `estimate`, `lower` and `upper`. `new_lower` and `new_upper` are
        the 95% prediction interval for the effect at a new site, whose case mix is unknown.
        `rule_posterior().average` gives it for a known case mix.
        """
        return site_spread(self._found, self._site_posterior(None))

    def _site_posterior(self, site_size: float | None) -> SitePosterior:
        posterior = require_sites(self._found)
        if site_size is None:
            return posterior
        require_between("site_size", site_size, 0, float("inf"), inclusive=False)
        return replace(posterior, prior_scale=float(site_size))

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
        return self._predictions(data, "posterior", 0.95)["estimate"].rename("effect")

    def predict_interval(
        self, data: Any, interval: str = "posterior", level: float = 0.95
    ) -> pd.DataFrame:
        """Predict each row's effect from the reported rules, with an interval.

        This is the uncertainty of an average effect among like rows, not of one person's effect. If
        a missing value leaves a rule undecided, the interval holds both answers.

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
        if self._found.averaging.sites is not None and self._found.averaging.sites.p_value < 0.05:
            warn(OVER_SITES, DataWarning)
        return self._predictions(data, interval, level)

    def _predictions(self, data: Any, interval: str, level: float) -> pd.DataFrame:
        frame = as_frame(data)
        columns = rule_model.predictions(self._found, frame, interval, level)
        return without_claims(self._found, frame, pd.DataFrame(columns, index=frame.index))

    # A trial's tables

    def subgroup_table(self) -> pd.DataFrame:
        """Tabulate the numbers of the subgroup figure, `plot()`.

        After all the rows come the reported rules, and then what `subgroups` named. A rule or a
        condition is a variable with the levels Yes and No.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and level: the rows and any events in each arm; the direct and the
            shrunk estimate with 95% limits; and the variable's `p_interaction`, and its `p_trend`
            if it has three or more ordered levels. The direct estimate is missing where a level has
            too few rows or events.
        """
        return trial.subgroup_table(self._found)

    def baseline_table(self) -> pd.DataFrame:
        """Describe the covariates in each arm, as a paper's first table does.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and level. The arms' cells are text, and use no weights: a mean
            with its standard deviation, a skewed number's median with its quartiles, or a count
            with its percentage. `smd_before` and `smd_after` are the standardised differences
            before and after weighting.
        """
        return baseline.baseline_table(self._found)

    def survival_table(self) -> pd.DataFrame:
        """Tabulate each arm's median survival: overall, and in each subgroup that was named.

        Returns
        -------
        pandas.DataFrame
            Indexed by variable and level: the medians of the curves of `plot("survival")`, with
            95% limits. One that is not reached by the end of the curve is infinite.
        """
        return own_table(self._found, "survival_table")

    def e_values(self, *, rare: bool | None = None) -> pd.DataFrame:
        """Say how strong a hidden confounder must be to explain each ratio away.

        Parameters
        ----------
        rare : bool, optional
            Whether an odds or hazard ratio may stand for the risk ratio. By default it does where
            under 15% of each arm have the outcome, both overall and in the subgroup.

        Returns
        -------
        pandas.DataFrame
            Indexed as `subgroup_table` is: the direct estimate with 95% limits, the `risk_ratio`
            that it is taken for, its `e_value`, and `e_value_limit` for the limit nearer to 1.
        """
        return trial.e_values(self._found, rare)

    def methods(
        self, *, labels: Mapping | None = None, shrunk: bool = True, rules: bool = True
    ) -> str:
        """Write the methods paragraph for this fit.

        Parameters
        ----------
        labels : mapping, optional
            Words for columns and levels, as for `plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.

        Returns
        -------
        str
            The paragraph; and after a blank line, the works that it cites, one to a line.
        """
        found = presented(self._found, labels, None, shrunk, rules)
        words, works = paragraph.in_full(found, text.account(found))
        return "\n".join([words, "", *works]).strip()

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

    # Questions after the fit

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

    # Diagnostics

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
            rows, and "discovery" any other that proposed the rules. A learner without a
            posterior has no rows.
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
        if self._found.scoring.records is None:
            raise ValueError(
                "This needs row-level values, and the result was saved with rows=False."
            )
        return self._found.scoring.records

    def _residuals(self) -> Records:
        if self._found.settings["scores"] != "corrected":
            raise ValueError("This needs corrected scores: fit without pseudo_outcome or 'plugin'.")
        return self._records()

    # A second study, figures and files

    def validate(
        self, data: Any, *, learner: Any = None, progressbar: bool = True, **layout: Any
    ) -> "Result":
        """Measure the reported rules on a new study with the same columns, as if named in advance.

        Parameters
        ----------
        data : table or path
            Rows that had no part in this result.
        learner : str or Learner, optional
            By default, this result's learner for inference.
        progressbar : bool, default True
            Whether to show progress.
        **layout : dict
            `counts`, `weights`, `cluster`, `event_value` or `as_meant`, as in `fit`, if the new
            table is kept in another way.

        Returns
        -------
        Result
            Its `summary` fits the rules together, and `prespecified` each alone. Its `checks` say
            whether each replicated, and its `plot` shows both studies.
        """
        runner = Runner.create(None, progressbar)
        return Result(validation.validate(self._found, data, learner, runner, **layout))

    def plot(
        self,
        kind: str = "journal",
        *,
        ax: Any = None,
        variable: Hashable = None,
        labels: Mapping | None = None,
        maximize: bool | None = None,
        shrunk: bool = True,
        rules: bool = True,
    ) -> Any:
        """Draw one plot.

        Parameters
        ----------
        kind : str, default "journal"
            "journal" is the subgroup forest plot that journals print, and "forest" the paper's
            figure. The others are "subgroups", "posterior", "intervals", "curve", "risk", "sites",
            "survival", "doses", "event_study", "stability", "steps", "overlap", "balance" and
            "inclusion"; and "ppc" and ArviZ's "trace" and "rank", for the model of all the rows.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.
        variable : column name, optional
            For "curve", where by default it is the first of `modifiers`. For "survival", one that
            `subgroups` named: each of its levels gets a panel.
        labels : mapping, optional
            Words for columns and levels, as in `{"rx": "Indomethacin", "F": "Women"}`. A key
            `(column, level)` is for one column's level alone, and "rows" is for the study's units.
        maximize : bool, optional
            Whether more of what the effect measures is better, in place of what `fit` was told. If
            neither is given, the subgroup figure does not say which side favours which arm.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.

        Returns
        -------
        matplotlib.axes.Axes
            "risk" and "survival" return several axes, and ArviZ's plots their figure.
        """
        if variable is not None:
            variable = self._along(variable, labels)
        plots.require_journal(kind, shrunk, rules)
        found = presented(self._found, labels, maximize, shrunk, rules)
        return plots.draw(found, kind, ax, variable)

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
            Words for columns and levels, as for `plot`.
        maximize : bool, optional
            Whether more of the outcome is better, as for `plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.
        """
        found = presented(self._found, labels, maximize, shrunk, rules)
        writing.write_whole(path, html.report(found).encode())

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
        """Write a table to a file, with no text read as a command.

        Parameters
        ----------
        path : str or path
            A .docx, .tex, .md or .html file gets the table as a journal prints it. A .csv, .tsv or
            .xlsx file keeps the numbers.
        table : str, default "summary"
            The name of any method that returns a table, such as "subgroup_table" or "by_risk".
        labels : mapping, optional
            Words for columns and levels, as for `plot`.
        shrunk : bool, default True
            False leaves out the shrunk estimates.
        rules : bool, default True
            False leaves out the discovered rules.
        **options : dict
            For the method of that name.
        """
        found = presented(self._found, labels, None, shrunk, rules)
        exporting.write(
            path, table, {"": found}, self._table(found, table, labels, options), options
        )

    def _table(
        self, viewed: Findings, name: str, labels: Mapping | None, options: dict[str, Any]
    ) -> pd.DataFrame:
        require_choice("table", name, TABLES)
        if name == "curve":
            options = options | {"variable": self._along(options.get("variable"), labels)}
        table = getattr(Result(viewed), name)
        return exporting.as_viewed(
            viewed, name, table if name == "candidates" else table(**options)
        )

    def _along(self, variable: Hashable, labels: Mapping | None) -> Hashable:
        """Name a curve's variable as the labels do. By default it is the strongest modifier."""
        if variable is None and (curve := self._found.breakdown.leading_curve) is not None:
            variable = curve.variable.name
        return variable if labels is None else Labels.of(labels).column(variable)

    def _accounts(self) -> dict[str, Account]:
        return {"": text.account(self._found)}

    def _page(self) -> str:
        return html.report(self._found)

    def _saved(self, rows: bool) -> Findings:
        found = replace(self._found, account=text.account(self._found))
        if found.links is not None:  # until the arms are linked, it tells who is in each group
            found = replace(found, links=replace(found.links, influence=None))
        return found if rows else without_rows(found)
