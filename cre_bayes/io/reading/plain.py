"""Tables that a reader hands over already typed: their numbers, and the user's missing codes."""

import pandas as pd

from cre_bayes.io.reading.options import Options

NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def with_plain_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """Convert numbers held as objects, such as Stata's integers and Parquet's decimals."""
    for name in table.columns[table.dtypes.map(pd.api.types.is_object_dtype).astype(bool)]:
        if pd.api.types.infer_dtype(table[name], skipna=True) in NUMBERS:
            table[name] = pd.to_numeric(table[name])
    return table


def without_missing(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Mark the user's codes as missing.

    These formats have a missing value of their own, so only the user's codes are added.
    """
    table = with_plain_numbers(table)
    for name in (name for name in table if options.missing and name not in options.text):
        column = options.without_codes(table[name])
        if column.dtype.kind == "O":
            column = column.mask(
                column.astype(str).str.strip().str.lower().isin(options.missing_words)
            )
        table[name] = column
    return table
