"""What a prediction for new rows must not claim."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, DataWarning, warn
from cre_bayes._utils.formatting import visible
from cre_bayes.data.ranges import beyond_the_study
from cre_bayes.data.sources.frames import column_of
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.rules.rule import Columns, Rule, holds, undecided

if TYPE_CHECKING:
    from cre_bayes.results.findings import Analysis, Findings


def warn_of_range(found: Analysis, frame: pd.DataFrame) -> None:
    for notice in beyond_the_study(found.about, found.sizes.rows, frame):
        warn(visible(notice), DataWarning)


def warn_of_undecided(rules: list[Rule], columns: Columns) -> None:
    """Say so, if a policy's rules fail in some rows only for want of a value."""
    if rows := np.count_nonzero(sum(undecided(rule, columns) for rule in rules)):
        message = (
            f"{rows:,} rows lack a value that the policy needs, so get what everyone else does."
        )
        warn(message, DataWarning)


def unmeasured_rows(found: Findings, frame: pd.DataFrame) -> np.ndarray:
    """Warn of the rows that the study says nothing of, and mark those in its blind spots."""
    warn_of_range(found, frame)
    unmeasured = np.zeros(len(frame), bool)
    for spot in found.breakdown.blind_spots:
        rows = _rows_in(spot, frame)
        if (rows & ~unmeasured).any():
            warn(visible(f"{rows.sum():,} rows get no interval. {spot.reason}"), DataWarning)
        unmeasured |= rows
    return unmeasured | _lacking_for_good(found, frame)


def _lacking_for_good(found: Findings, frame: pd.DataFrame) -> np.ndarray:
    """Mark the rows without a modifier, if the result is too old to know what it might be."""
    lacking = np.zeros(len(frame), bool)
    if found.averaging.term_sums is not None and found.averaging.term_sums.distributions:
        return lacking
    complete = {each.variable for each in found.scoring.baseline or [] if not each.missing.any()}
    for variable in (found.about.variables[j] for j in found.about.modifiers):
        if variable in complete and variable.name in frame.columns:
            lacking |= frame[variable.name].isna().to_numpy()
    if lacking.any():
        warn(f"{lacking.sum():,} rows lack a modifier, so get no interval. Fit again.", DataWarning)
    return lacking


def without_claims(found: Findings, frame: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """Blank all but the estimate, in the rows of a prediction that lie in a blind spot."""
    table.loc[unmeasured_rows(found, frame), table.columns.drop("estimate")] = np.nan
    return table


def _rows_in(spot: BlindSpot, frame: pd.DataFrame) -> np.ndarray:
    if spot.everywhere or spot.rule is None:
        return np.ones(len(frame), bool)
    with suppress(DataError):  # the table need only have the columns that the prediction uses
        values = spot.variable.encode(column_of(frame, spot.variable.name))
        return holds(spot.rule, {spot.variable: values})
    return np.zeros(len(frame), bool)
