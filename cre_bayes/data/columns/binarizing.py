"""Covariates cut at their medians, as in the paper's application."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.sources.frames import as_frame, column_of, require_columns
from cre_bayes.data.variables import as_decimals, label, refuse_infinite


def binarize(data: Any, columns: Iterable[Hashable]) -> pd.DataFrame:
    """Copy a table, with some numeric columns cut at their medians.

    Columns keep their names, and their values become labels that show the cut, so that a rule
    reads `age = over 72`. Missing values stay missing, and two-valued columns are left alone.

    Parameters
    ----------
    data : table
        A pandas, Polars or Arrow table. It is not changed.
    columns : column names
        Those to cut.

    Returns
    -------
    pandas.DataFrame

    Examples
    --------
    >>> import pandas as pd
    >>> binarize(pd.DataFrame({"age": [60, 72, 85]}), ["age"])["age"].tolist()
    ['at most 72', 'at most 72', 'over 72']
    """
    frame = as_frame(data).copy()
    names = [columns] if isinstance(columns, str) else list(columns)
    require_columns(names, list(frame.columns), "to binarize")
    for name in names:
        if column_of(frame, name).nunique() > 2:
            frame.isetitem(list(frame.columns).index(name), _halves(column_of(frame, name)))
    return frame


def _halves(column: pd.Series) -> pd.Categorical:
    values = as_decimals(column)
    observed = values[~np.isnan(values)]
    refuse_infinite(column.name, observed)
    # If the median is the maximum, nothing would be above it.
    median = min(np.median(observed), observed[observed < observed.max()].max())
    rounded = (float(f"{median:.{digits}g}") for digits in range(3, 18))
    cut = next(each for each in rounded if (observed > each).sum() == (observed > median).sum())
    codes = np.where(np.isnan(values), -1, values > cut)
    return pd.Categorical.from_codes(codes, [f"at most {label(cut)}", f"over {label(cut)}"])
