"""The cells that the subgroup figure and the subgroup table share."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import number, with_minus
from cre_bayes.inference.tallies import Tally
from cre_bayes.report import statements
from cre_bayes.report.printed import beside_limits
from cre_bayes.results.findings import Findings


def estimates(
    found: Findings, effects: list[pd.Series | None], columns: Sequence[str]
) -> list[str]:
    """Write one column of estimates with their limits, to the digits of the printout."""
    error = statements.typical_error(found, effects)

    def shown(value: float) -> str:
        text = number(value, error)
        is_lost = found.scale.multiplies and value > 0 and not text.strip("0.")
        return with_minus(f"{value:.1g}" if is_lost else text)  # no ratio is 0.00

    def triple(effect: pd.Series | None) -> list[str]:
        if effect is None or columns[0] not in effect:
            return ["", "", ""]
        if np.isnan(effect[columns[0]]):
            return ["withheld" if effect.get("withheld") else "not estimable", "", ""]
        return [shown(effect[name]) for name in columns]

    return beside_limits(map(triple, effects))


def condition(name: Hashable) -> str:
    """Give a rule the signs that a band has."""
    return str(name).replace(" <= ", " ≤ ").replace(" >= ", " ≥ ")


def count(tally: Tally | None, arm: int, percent: bool = False) -> str:
    if tally is None:
        return ""
    rows = tally.rows[arm]
    if tally.events is None:
        return f"{rows:,.0f}"
    share = f" ({100 * tally.events[arm] / rows:.1f})" if percent and rows else ""
    return f"{tally.events[arm]:,.0f}/{rows:,.0f}{share}"
