"""What `Result.rule_posterior` returns."""

from functools import cached_property
from typing import Any

import pandas as pd

from cre_bayes.analysis.findings import Findings
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.formatting import as_text, formatted
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.report import averaging, averaging_plots, idata, text


class RulePosterior:
    """The average over all sets of rules, from every row. From `Result.rule_posterior`.

    The effect is a baseline plus a few rules or trends. Its chances depend on the prior, and
    carry none of the guarantee of `Result.rules`. Intervals hold 95% of the posterior, given that
    the effect varies.
    """

    def __init__(self, findings: Findings, posterior: Posterior) -> None:
        self._found, self._posterior = findings, posterior

    def __repr__(self) -> str:
        lines = text.paragraphs(averaging.sentences(self._found, self._posterior))
        table = formatted(averaging.leading_rules(self._found, self._posterior))
        return f"{lines}\n\n{as_text(table)}" if len(table) else lines

    @property
    def probability(self) -> float:
        """The posterior chance that the effect varies at all."""
        return self._posterior.probability

    @property
    def prior_probability(self) -> float:
        """The prior chance of that."""
        return self._posterior.prior_probability

    @property
    def size(self) -> float:
        """The standard deviation that the prior expects one rule to give the effects."""
        return self._posterior.size

    @property
    def variables(self) -> pd.DataFrame:
        """Each one's `probability` of modifying the effect, and its `prior`; likeliest first."""
        return averaging.variables(self._posterior)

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
        return averaging.spread(self._posterior)

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container, with draws of `spread`, the number of `rules`, and `modifies`."""
        return idata.of_rules(self._posterior)

    def predict(self, data: Any) -> pd.DataFrame:
        """Each row's effect, with an interval that allows for not knowing the rules.

        `above_zero` is the chance that it is positive, or that a ratio is above 1. The table needs
        all the modifiers.
        """
        return averaging.predictions(self._found, self._posterior, as_frame(data))

    def subgroups(self) -> pd.DataFrame:
        """Shrunk effects inside the subgroups named in advance, with the columns of `predict`."""
        return averaging.subgroups(self._found, self._posterior)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the variables' chances, the likeliest cut and the spread; return the three axes."""
        return averaging_plots.draw(self._found, self._posterior, ax)
