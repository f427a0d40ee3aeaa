"""What `Result.rule_posterior` returns."""

from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from cre_bayes._utils.exceptions import require_choice
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.posterior import questions, summaries
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.report import idata, posterior_plots, text
from cre_bayes.report.account import Account
from cre_bayes.report.printable import Printable
from cre_bayes.sites.tables import require_sites, site_spread


class RulePosterior(Printable):
    """The average over all sets of rules, from every row. From `Result.rule_posterior`.

    The effect is a baseline plus a few rules or trends. Its probabilities depend on the prior, and
    carry none of the guarantee of `Result.rules`. Intervals hold 95% of the posterior, given that
    the effect varies.
    """

    def __init__(self, effects: RowEffects) -> None:
        self._effects = effects
        self._found = effects.found
        self._posterior = effects.posterior

    @property
    def probability(self) -> float:
        """The posterior probability that the effect varies at all."""
        return self._posterior.probability

    @property
    def prior_probability(self) -> float:
        """The prior probability of that."""
        return self._posterior.prior_probability

    @property
    def size(self) -> float:
        """The standard deviation that the prior expects one rule to give the effects."""
        return self._posterior.size

    @property
    def variables(self) -> pd.DataFrame:
        """Each one's `probability` of modifying the effect, and its `prior`; likeliest first."""
        return self._posterior.variables()

    @property
    def rules(self) -> pd.DataFrame:
        """The likeliest rules and trends, each with its `probability` and its alpha if it is in.

        Those with one `credible_set` number are forms of one finding, such as nearby cuts. A
        trend's alpha is the difference between the variable's highest values and its lowest.
        """
        return summaries.rules(self._found, self._posterior)

    @property
    def spread(self) -> pd.Series:
        """The standard deviation of the true effects, or of the logarithms of ratios.

        The `estimate` is its median, and `upper` bounds how much effects vary with the modifiers,
        and between any sites.
        """
        return summaries.spread(self._effects)

    @property
    def site_spread(self) -> pd.Series:
        """As `Result.site_spread`, under this prior."""
        own = self._effects.sites
        return site_spread(self._found, require_sites(self._found) if own is None else own)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container, with a `posterior` and a `prior`.

        Both have `spread`, the number of `rules`, `modifies`, and each reported or named subgroup's
        `difference` from the rest. The posterior also has the `overall` effect and each subgroup's
        `effect`, whose prior is flat.
        """
        return idata.of_rules(self._effects)

    def predict(self, data: Any, threshold: float | None = None) -> pd.DataFrame:
        """Estimate each row's conditional average effect (CATE), without assuming the rules.

        Parameters
        ----------
        data : table
            It needs all the modifiers. One that is missing may have any of the study's values, and
            the interval allows for that. With sites, a row that names none of the study's is taken
            to be at a new one.
        threshold : float, optional
            The least effect that matters, or the least ratio. It adds the column `above`: the
            probability that the effect exceeds it.

        Returns
        -------
        pandas.DataFrame
            The posterior mean `estimate`, a 95% credible interval from `lower` to `upper`, and
            `above_zero`: the probability that the effect is positive, or that a ratio is above 1.
        """
        return questions.predictions(self._effects, as_frame(data), threshold)

    def draws(self, data: Any) -> xr.DataArray:
        """Draw each row's conditional average effect.

        They give the `estimate` and the probabilities of `predict`; on a scale of ratios, the
        estimate is their geometric mean. Its limits come from the draws in which effects vary.

        Parameters
        ----------
        data : table
            As for `predict`.

        Returns
        -------
        xarray.DataArray
            By `chain`, `draw` and `row`.
        """
        return questions.draws(self._effects, as_frame(data))

    def average(
        self, data: Any, by: Any = None, weights: Any = None, threshold: float | None = None
    ) -> pd.DataFrame:
        """Estimate the mean effect in any population, of which only the covariates are needed.

        On a scale of ratios it is that population's own, marginal ratio, in which rows count by the
        outcomes that their modifiers predict.

        Parameters
        ----------
        data : table
            As for `predict`.
        by : column name, list of them or array, optional
            What to group the rows by.
        weights : column name or array, optional
            What each row counts for. In a study of rates, the default is its `exposure`, if the
            table has that column.
        threshold : float, optional
            The least effect that matters, or the least ratio. It adds the column `above`: the
            probability that the effect exceeds it.

        Returns
        -------
        pandas.DataFrame
            With the columns of `predict`, and a row for each group.
        """
        return questions.averages(self._effects, as_frame(data), by, weights, threshold)

    def benefits(
        self, data: Any, threshold: float = 0, level: float = 0.95, maximize: bool | None = None
    ) -> pd.Series:
        """Say who credibly benefits and who does not, with the error held over all rows at once.

        These are the credible subgroups of Schnell and others (2016).

        Parameters
        ----------
        data : table
            As for `predict`.
        threshold : float, default 0
            The effect, or the ratio, beyond which a row benefits. 0 is no effect on any scale.
        level : float, default 0.95
            The probability that every row that is not "unsure" is right.
        maximize : bool, optional
            Whether a row benefits above the threshold, or below it. By default it is what `fit` was
            told; or else above for a measurement or a time survived, and below for the risk or
            hazard of an `event`. For any other yes or no, or count, one of the two must be given.

        Returns
        -------
        pandas.Series
            Of "benefits", "does not" or "unsure".
        """
        return questions.benefits(self._effects, as_frame(data), threshold, level, maximize)

    def sensitivity(self) -> pd.DataFrame:
        """Tabulate the main answers under a sceptical, the present and a generous prior.

        The sceptical one has a quarter of the odds that effects vary, and half the size. The
        generous one has four times the odds, and twice the size.

        Returns
        -------
        pandas.DataFrame
            Each prior's `prior_probability` and `size`; the `probability` that effects vary; the
            likeliest modifier, `leader`; the `spread` with its bound; and the `overall` effect.
        """
        return summaries.sensitivity(self._effects)

    def subgroups(self) -> pd.DataFrame:
        """Tabulate the shrunk effects inside the subgroups named in advance.

        Returns
        -------
        pandas.DataFrame
            With the columns of `predict`.
        """
        return summaries.subgroups(self._found, self._posterior)

    def plot(self, kind: str = "posterior", *, ax: Any = None) -> Any:
        """Draw each variable's probability, the likeliest cut, and the spread of effects.

        Parameters
        ----------
        kind : {"posterior", "sensitivity"}, default "posterior"
            "sensitivity" draws the table of that name instead.
        ax : array of three matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        numpy.ndarray
            The three axes.
        """
        require_choice("kind", kind, ("posterior", "sensitivity"))
        if kind == "sensitivity":
            return posterior_plots.draw_sensitivity(self._effects, ax)
        return posterior_plots.draw(self._effects, ax)

    def _accounts(self) -> dict[str, Account]:
        return {"": text.posterior_account(self._effects)}
