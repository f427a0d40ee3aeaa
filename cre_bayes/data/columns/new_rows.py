"""Rows that a fit has not seen, encoded as its own were."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataWarning, warn
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.variables import UNSEEN, Variable, label, refuse_infinite


def encode_new(
    variables: Iterable[Variable], frame: pd.DataFrame, optional: Collection[Variable] = ()
) -> dict[Variable, np.ndarray]:
    """Encode some columns. One that is `optional` counts as missing if the table lacks it."""
    encoded = {}
    for variable in dict.fromkeys(variables):
        if variable in optional and not {variable.name, str(variable.name)} & set(frame.columns):
            encoded[variable] = np.full(len(frame), np.nan)
            continue
        column = column_of(frame, variable.name)
        encoded[variable] = variable.encode(column)
        refuse_infinite(variable.name, encoded[variable])
        if variable.levels and (unseen := encoded[variable] == UNSEEN).any():
            examples = ", ".join(repr(label(value)) for value in column[unseen].unique()[:5])
            warn(
                f"Column {variable.name!r} has levels that the fit never saw, in {unseen.sum():,} "
                f"rows: {examples}. They belong to none of the known levels.",
                DataWarning,
            )
    return encoded
