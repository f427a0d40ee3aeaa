"""The methods of a `Result` that give effects."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import DataWarning, require_between, require_recent, warn
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.designs import own_table
from cre_bayes.posterior import rule_model
from cre_bayes.posterior.new_rows import without_claims
from cre_bayes.posterior.posterior import PRIOR_PROBABILITY
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.report import tables
from cre_bayes.results.findings import Findings
from cre_bayes.results.rule_posterior import RulePosterior
from cre_bayes.sites.hierarchy import SitePosterior
from cre_bayes.sites.tables import require_sites, site_spread, site_table

OVER_SITES = (
    "These intervals are for averages over sites, and the sites differ. rule_posterior().predict "
    "gives the effect at a row's own site, or at a new one."
)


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
        sums = require_recent(self._found.term_sums, "posterior over rules")
        size = sums.size if size is None else size
        require_between("prior_probability", prior_probability, 0, 1, inclusive=False)
        require_between("size", size, 0, float("inf"), inclusive=False)
        posterior = self._found.averaged
        if posterior is None or (prior_probability, size) != (PRIOR_PROBABILITY, sums.size):
            posterior = self._found.posterior(float(prior_probability), float(size))
        has_sites = self._found.sites is not None or site_size is not None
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
        if self._found.sites is not None and self._found.sites.p_value < 0.05:
            warn(OVER_SITES, DataWarning)
        return self._predictions(data, interval, level)

    def _predictions(self, data: Any, interval: str, level: float) -> pd.DataFrame:
        frame = as_frame(data)
        columns = rule_model.predictions(self._found, frame, interval, level)
        return without_claims(self._found, frame, pd.DataFrame(columns, index=frame.index))
