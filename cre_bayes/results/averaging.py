"""What `Result.rule_posterior` returns."""

from functools import cached_property
from typing import Any

import pandas as pd

from cre_bayes.account import Account
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.findings import Findings
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.report import averaging, averaging_plots, idata, text
from cre_bayes.results.base import Printable


class RulePosterior(Printable):
    """The average over all sets of rules, from every row. From `Result.rule_posterior`.

    The effect is a baseline plus a few rules or trends. Its probabilities depend on the prior, and
    carry none of the guarantee of `Result.rules`. Intervals hold 95% of the posterior, given that
    the effect varies.
    """

    def __init__(self, findings: Findings, posterior: Posterior) -> None:
        self._found = findings
        self._posterior = posterior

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
        return averaging.rules(self._found, self._posterior)

    @property
    def spread(self) -> pd.Series:
        """The standard deviation of the true effects, or of the logarithms of ratios.

        The `estimate` is its median, and `upper` bounds how much effects vary with the modifiers.
        """
        return averaging.spread(self._found, self._posterior)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container, with draws of `spread`, the number of `rules`, and `modifies`."""
        return idata.of_rules(self._posterior)

    def predict(self, data: Any) -> pd.DataFrame:
        """Estimate each row's conditional average effect (CATE), without assuming the rules.

        Parameters
        ----------
        data : table
            It needs all the modifiers.

        Returns
        -------
        pandas.DataFrame
            The posterior mean `estimate`, a 95% credible interval from `lower` to `upper`, and
            `above_zero`: the probability that the effect is positive, or that a ratio is above 1.
        """
        return averaging.predictions(self._found, self._posterior, as_frame(data))

    def subgroups(self) -> pd.DataFrame:
        """Tabulate the shrunk effects inside the subgroups named in advance.

        Returns
        -------
        pandas.DataFrame
            With the columns of `predict`.
        """
        return averaging.subgroups(self._found, self._posterior)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each variable's probability, the likeliest cut, and the spread of effects.

        Parameters
        ----------
        ax : array of three matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        numpy.ndarray
            The three axes.
        """
        return averaging_plots.draw(self._found, self._posterior, ax)

    def _accounts(self) -> dict[str, Account]:
        return {"": text.posterior_account(self._found, self._posterior)}
