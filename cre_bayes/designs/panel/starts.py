"""A treatment column that holds each unit's first treated period, as R's `did` takes it."""

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.columns.arms import yes_labels
from cre_bayes.data.variables import as_numbers, factorize, kind_of

NEVER = 2**30  # the start of a unit that has none, as a position among the periods
NEVER_WORDS = {"0", "inf", "never", "never treated", "none", "not treated", "untreated", "control"}


def first_treated(
    column: pd.Series, unit: np.ndarray, periods: list, notices: list[str]
) -> np.ndarray | None:
    """Return each unit's start as a position among the periods, if that is what the column holds.

    `unit` numbers each row's unit, and `periods` lists the time column's values in order.
    """
    codes, labels = factorize(column)
    of_unit = np.full(unit.max() + 1, -1)
    np.maximum.at(of_unit, unit, codes)
    changes_within = ((codes != of_unit[unit]) & (codes >= 0)).any()
    if changes_within or yes_labels(labels) is not None:
        return None
    found, first = np.unique(codes, return_index=True)
    positions = _positions(column.iloc[first[found >= 0]], pd.Series(periods))
    is_never = np.array([text.strip().lower() in NEVER_WORDS for text in labels])
    starts = positions[~is_never]
    if np.isnan(starts).any() or not ((starts > 0) & (starts < len(periods))).any():
        return None
    if "0" in labels and "0" in factorize(pd.Series(periods))[1]:
        has_other_code = (of_unit < 0).any() or is_never.sum() > 1
        if has_other_code:
            is_never[labels.index("0")] = False
        else:
            notices.append(_zero_as_never(column, positions[labels.index("0")]))
    return np.append(np.where(is_never, NEVER, positions), NEVER).astype(int)[of_unit]


def _positions(starts: pd.Series, periods: pd.Series) -> np.ndarray:
    """Return the first period from each start on, or NaN if a start is no period."""
    kind = kind_of(periods)
    if kind in ("number", "date") and kind_of(starts) == kind:
        times = as_numbers(periods, dates=kind == "date")
        if len(times) > 1 and (np.diff(times) > 0).all():
            given = as_numbers(starts, dates=kind == "date")
            # A start after the last period still matters, to a unit that anticipates it.
            beyond = np.ceil((given - times[-1]) / (times[-1] - times[-2])) - 1
            return np.searchsorted(times, given) + beyond.clip(0, NEVER)
    position = {text: i for i, text in enumerate(factorize(periods)[1])}
    return np.array([position.get(text, np.nan) for text in factorize(starts)[1]])


def _zero_as_never(column: pd.Series, position: float) -> str:
    if position > 0:
        raise DataError(
            f"In the first treated periods {column.name!r}, 0 may mean never, or period 0. Leave "
            "the column empty for the units that are never treated."
        )
    return (
        f"In the first treated periods {column.name!r}, 0 was read as never, though 0 is a period "
        "too. Units that are treated from period 0 cannot be used: leave out any such."
    )
