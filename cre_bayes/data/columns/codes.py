"""Values of an outcome that look like codes for "no answer", such as -99."""

import re
from collections import Counter
from collections.abc import Iterator

from cre_bayes._utils.exceptions import option
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.variables import label

_CODE = re.compile(r"-[1-9]|-?(9+[6-9]?|88+|77+|66+)(\.9+)?")
FEWEST_ROWS = 3
WIDE = 20  # a scale from 0 that is at least so long has no real values just below 0


def coded_outcomes(extremes: Counter[float], roles: Roles, can_adjust: bool) -> Iterator[str]:
    """Say so, if many rows have such a value, and it lies apart from all the others."""
    others = [value for value in extremes if not _CODE.fullmatch(label(value))]
    if len(others) < 2:
        return
    low = min(others)
    high = max(others)
    codes = [
        value
        for value, rows in sorted(extremes.items())
        if rows >= FEWEST_ROWS and _is_apart(value, low, high, extremes)
    ]
    if not codes:
        return
    yield (
        f"The outcome {roles.outcome!r} is {' or '.join(map(label, codes))} in "
        f"{sum(extremes[value] for value in codes):,} rows, apart from all its other values. If "
        "that is a code for no answer, the estimate is wrong. Make it a missing value, as "
        "read_table does with "
        + option("missing", [int(value) if value.is_integer() else value for value in codes])
        + ", and fit with "
        + option("drop_missing", "adjust" if can_adjust else True)
        + "."
    )


def _is_apart(value: float, low: float, high: float, values: Counter[float]) -> bool:
    if value < 0 <= low and high - low >= WIDE:
        return True
    gap = max(low - value, value - high)
    is_bridged = value in range(-9, 10) and value + (1 if value < low else -1) in values
    return gap >= max((high - low) / 2, 2) and not (is_bridged and value > -8)
