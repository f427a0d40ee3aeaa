"""Numbers that a reader hands over as Python objects, made into a numeric column."""

import pandas as pd

NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def with_plain_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Convert numbers held as objects, such as Stata's integers and Parquet's decimals."""
    for name in table.columns[table.dtypes.map(pd.api.types.is_object_dtype).astype(bool)]:
        if pd.api.types.infer_dtype(table[name], skipna=True) in NUMBERS:
            table[name] = pd.to_numeric(table[name])
    return table
