"""Which columns can serve as covariates, and as what kind."""

import hashlib
import re

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.date_patterns import DATE, ISO_DATE
from cre_bayes.data.columns.profile import ColumnProfile
from cre_bayes.data.limits import MAX_LEVELS
from cre_bayes.data.variables import Variable, in_natural_order

FEW_LABELS = 20  # up to which text is taken as levels, whatever it looks like
_ID_NAME = re.compile(r"(?i)id$|(^|[\W_])(id|key|index|no|nr|number|seqn|unnamed)($|[\W_\d])")


def reason_to_set_aside(column: ColumnProfile, listed: bool) -> str | None:
    """Say why a column cannot be a covariate, if it cannot.

    `listed` is whether the user named the column, which vouches for a numeric one.
    """
    if column.observed == 0:
        return "is empty"
    if column.kind == "category" and not _holds_dates(column):
        _refuse_numbers_as_text(column)
        levels = len(column.labels) if len(column.labels) <= MAX_LEVELS else column.distinct
        return "looks like an ID" if levels > max(20, column.observed / 2) else None
    if column.kind == "number" and not listed and _numbers_each_row(column):
        return "looks like an ID"
    return None


def as_variable(column: ColumnProfile) -> Variable:
    if _holds_dates(column):
        return Variable(column.name, "date")
    two_numbers = column.kind == "number" and len(column.labels) == 2 and column.whole
    if column.kind in ("number", "date") and not two_numbers:
        return Variable(column.name, column.kind)
    if len(column.labels) > MAX_LEVELS:
        raise DataError(
            f"Column {column.name!r} has more than {MAX_LEVELS:,} levels. Merge its rare levels, "
            "pass it as " + option("cluster") + ", or leave it out of " + option("covariates") + "."
        )
    if column.kind == "ordered":
        return Variable(column.name, "ordered", tuple(column.labels))
    return Variable(column.name, "category", in_natural_order(column.labels))


def idle_columns(variables: list[Variable], x: np.ndarray, modifiers: list) -> dict[int, str]:
    """Return constant and duplicate columns, with the reason. Of duplicates, a modifier is kept."""
    reasons: dict[int, str] = {}
    seen: dict[tuple, Variable] = {}
    for j in sorted(range(len(variables)), key=lambda j: variables[j].name not in modifiers):
        values = np.nan_to_num(x[:, j], nan=np.inf) + 0.0
        key = (hashlib.sha256(values.tobytes()).digest(), len(variables[j].levels) > 2)
        if (values == values[0]).all():
            reasons[j] = "is constant"
        elif key in seen:
            reasons[j] = f"duplicates {seen[key].name!r}"
        else:
            seen[key] = variables[j]
    return reasons


def _numbers_each_row(column: ColumnProfile) -> bool:
    if not column.whole or column.distinct < column.observed or column.observed < 20:
        return False
    span = column.high - column.low + 1
    return span >= column.observed and (
        span <= 2 * column.observed or bool(_ID_NAME.search(str(column.name)))
    )


def _holds_dates(column: ColumnProfile) -> bool:
    """Say whether text is dates in ISO 8601. Other spellings take a guess, so they are refused."""
    labels = pd.Series(list(column.labels), dtype=object)
    if not column.is_text or len(labels) <= FEW_LABELS:
        return False
    clear = labels.str.fullmatch(ISO_DATE)
    if not clear.all() and (clear | labels.str.strip().str.fullmatch(DATE)).mean() >= 0.9:
        raise DataError(
            f"Column {column.name!r} holds dates as text, such as {labels[~clear].iloc[0]!r}. "
            "Convert it with pandas.to_datetime, giving the format, or with .astype('category') "
            "if each date is a level of its own."
        )
    return bool(clear.all())


def _refuse_numbers_as_text(column: ColumnProfile) -> None:
    """Refuse a column of numbers that were read as text.

    A measurement read as text would become hundreds of levels, or be taken for an ID.
    """
    labels = pd.Series(list(column.labels), dtype=object)
    if column.declared or len(labels) <= FEW_LABELS or _ID_NAME.search(str(column.name)):
        return
    numeric = labels.str.fullmatch(r"\s*[-+$€£]?(0|[1-9][\d,]*)([.,]\d+)?([eE][-+]?\d+)?\s*%?")
    if numeric.mean() >= 0.9 and not labels.str.match(r"0\d").any():
        example = labels[~numeric].iloc[0] if not numeric.all() else labels.iloc[0]
        raise DataError(
            f"Column {column.name!r} holds numbers as text, such as {example!r}. Convert it with "
            "pandas.to_numeric, or with .astype('category') if the numbers are codes."
        )
