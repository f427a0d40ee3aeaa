"""The levels of a column, for one analysis of each."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, DataWarning, option, warn
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.frames import column_of, require_columns
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.variables import factorize, in_natural_order

MAX_GROUPS = 100


def levels_of(source: Source, by: Hashable, roles: Roles, runner: Runner) -> dict[Any, str]:
    """Return each level, with its label."""
    require_columns([by], source.columns, "as `by`")
    if by in roles.special.values():
        raise DataError(f"Column {by!r} has another role, so it cannot also be `by`.")
    parts = source.map_all(partial(_levels, by), [by], runner)
    values = {text: value for found, _ in parts for text, value in found.items()}
    if not 0 < len(values) <= MAX_GROUPS:
        count = "no" if not values else f"more than {MAX_GROUPS}"
        raise DataError(f"Column {by!r} has {count} levels. Choose a coarser column for `by`.")
    if missing := sum(count for _, count in parts):
        if not roles.drop_missing:
            raise DataError(
                f"Column {by!r} is missing in {missing:,} rows. Give them a level, or pass "
                + option("drop_missing", True)
                + " to leave them out."
            )
        message = f"{missing:,} rows were dropped because {by!r} is missing."
        warn(message, DataWarning)
    return {values[text]: text for text in in_natural_order(values)}


def arms_of(source: Source, treatment: Hashable, labels: Iterable[str], runner: Runner) -> list:
    """Return the treatment's own value for each of some labels."""
    parts = source.map_all(partial(_levels, treatment), [treatment], runner)
    values = {text: value for found, _ in parts for text, value in found.items()}
    return [values.get(text, text) for text in labels]


def _levels(by: Hashable, frame: pd.DataFrame) -> tuple[dict[str, Any], int]:
    column = column_of(frame, by)
    codes, labels = factorize(column)
    found, first = np.unique(codes, return_index=True)
    values = column.iloc[first[found >= 0][: MAX_GROUPS + 1]].tolist()
    return dict(zip(labels, values, strict=False)), int((codes < 0).sum())
