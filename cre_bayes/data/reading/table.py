"""One function for every kind of file."""

import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from cre_bayes.data.reading import binary
from cre_bayes.data.reading.columns import Spelling, labels, typed
from cre_bayes.data.reading.delimited import read_rows
from cre_bayes.data.reading.grid import find_table
from cre_bayes.data.sources.frames import require_columns
from cre_bayes.data.sources.parquet import SUFFIXES
from cre_bayes.exceptions import DataError, require_choice

UNSUPPORTED = (".xls", ".ods", ".numbers", ".rds", ".rdata", ".json", ".zip", ".pkl", ".pickle")


def read_table(
    path: str | os.PathLike,
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    sheet: str | None = None,
    dayfirst: bool | None = None,
    missing: Collection[Any] = (),
    text: Collection[str] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a CSV, TSV, xlsx, Parquet, Stata, SPSS or SAS file.

    What the file makes clear is detected. Where it is ambiguous, a `DataError` names the value
    and the option that settles it.

    Parameters
    ----------
    path : path
        Text files may be compressed, as .gz, .bz2 or .xz.
    encoding, delimiter : str, optional
    decimal : {".", ","}, optional
    header : int, optional
        The line or row that holds the columns' names, counting from 1.
    sheet : str, optional
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    missing : collection
        More spellings of a missing value, such as -99.
    text : column names
        Columns to keep as they are written.
    value_labels : bool
        Whether a Stata or SPSS column whose values all have labels reads as those labels.

    Returns
    -------
    pandas.DataFrame
    """
    require_choice("decimal", decimal, (None, ".", ","))
    if delimiter is not None and len(delimiter) != 1:
        raise ValueError(f"delimiter must be one character; got {delimiter!r}.")
    path = Path(path).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}.")
    spelling, suffix = (
        Spelling(decimal, dayfirst, _listed(missing), _listed(text)),
        path.suffix.lower(),
    )
    try:
        if suffix in UNSUPPORTED:
            raise DataError(f"{suffix} files are not read. Save the table as CSV or xlsx.")
        if suffix in SUFFIXES or path.is_dir():
            return _cleaned(binary.read_parquet(path), spelling)
        if suffix in binary.STATISTICAL:
            return _cleaned(binary.read_statistical(path, encoding, value_labels), spelling)
        if suffix in (".xlsx", ".xlsm"):
            rows, delimiter = binary.read_sheet(path, sheet), ""
        else:
            rows, delimiter = read_rows(path, encoding, delimiter)
        cells = find_table(rows, header)
        require_columns(list(spelling.text), list(cells.columns), "by `text`")
        return typed(cells, replace(spelling, delimiter=delimiter)).reset_index(drop=True)
    except DataError as error:
        raise DataError(f"Cannot read {path.name}: {error}") from error


def _listed(given: Any) -> list:
    return list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]


def _cleaned(table: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """A file with types of its own keeps them; only its text and missing codes need care."""
    index, table = table.index, table.reset_index(drop=True)
    codes = pd.to_numeric(pd.Series(list(spelling.missing), dtype=object), errors="coerce").dropna()
    for name in (name for name in table if name not in spelling.text):
        if pd.api.types.infer_dtype(table[name]) == "string":
            table[name] = labels(table[name], spelling)
        elif spelling.missing:
            table[name] = table[name].mask(table[name].isin([*codes, *spelling.missing]))
    return table.set_axis(index)
