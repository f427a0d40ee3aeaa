"""What a prediction for new rows must not claim."""

from contextlib import suppress

import numpy as np
import pandas as pd

from cre_bayes.data.ranges import beyond_the_study
from cre_bayes.data.sources.frames import column_of
from cre_bayes.exceptions import DataError, DataWarning, warn
from cre_bayes.findings import Analysis, Findings
from cre_bayes.formatting import visible
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.rules.rule import holds


def warn_of_range(found: Analysis, frame: pd.DataFrame) -> None:
    for notice in beyond_the_study(found.about, found.sizes.rows, frame):
        warn(visible(notice), DataWarning)


def unmeasured_rows(found: Findings, frame: pd.DataFrame) -> np.ndarray:
    """Warn of the rows that the study says nothing of, and mark those in its blind spots."""
    warn_of_range(found, frame)
    unmeasured = np.zeros(len(frame), bool)
    for spot in found.blind_spots:
        rows = _rows_in(spot, frame)
        if (rows & ~unmeasured).any():
            warn(visible(f"{rows.sum():,} rows get no interval. {spot.reason}"), DataWarning)
        unmeasured |= rows
    return unmeasured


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
