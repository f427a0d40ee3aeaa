"""One pandas view of any in-memory table, and its columns by name."""

import difflib
from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes._utils.exceptions import DataError


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):  # a lazy Polars frame
        data = data.collect()
    if hasattr(data, "to_arrow") and hasattr(data, "collect_schema"):
        data = data.to_arrow()
    if isinstance(data, pa.Table):
        return from_arrow(data)
    for method in ("to_pandas", "compute"):
        if hasattr(data, method) and isinstance(frame := getattr(data, method)(), pd.DataFrame):
            return frame
    raise TypeError(
        f"data must be a pandas, Polars or Arrow table; got {type(data).__name__}. "
        "To read a file, use cre_bayes.read_table."
    )


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert an Arrow table to pandas.

    Integers with gaps become floats, which would merge large IDs; so those stay integers.
    """
    frame = table.to_pandas(use_threads=False)
    for name, column in zip(table.column_names, table.columns, strict=True):
        if pa.types.is_integer(column.type) and 0 < column.null_count < len(column):
            largest = max(abs(each) for each in pc.min_max(column).as_py().values())
            if largest > 2**53 and name in frame:
                kind = pd.Int64Dtype() if pa.types.is_int64(column.type) else pd.UInt64Dtype()
                frame[name] = kind.__from_arrow__(column)
    return frame


def require_columns(wanted: Sequence[Hashable], columns: Sequence[Hashable], purpose: str) -> None:
    for name in wanted:
        count = list(columns).count(name)
        if count > 1:
            raise DataError(f"{count} columns are called {name!r}. Give each a name of its own.")
        if count == 0:
            names = [str(column) for column in columns]
            close = difflib.get_close_matches(str(name), names, n=1)
            listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
            hint = f"Did you mean {close[0]!r}?" if close else f"The columns are: {listed}."
            raise DataError(f"There is no column {name!r}, needed {purpose}. {hint}")


def column_of(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """Take a column by position, since pandas reads True or a tuple as another kind of key."""
    is_plain = isinstance(name, str) and name in frame.columns
    if is_plain and isinstance(position := frame.columns.get_loc(name), int):
        return frame.iloc[:, position]  # without a pass over what may be thousands of names
    columns = list(frame.columns)
    if name not in columns:  # a saved result holds an unusual name as its text
        columns = [str(column) for column in columns]
    require_columns([name], columns, "by the fitted model")
    return frame.iloc[:, columns.index(name)]
