"""One function for every kind of file."""

import os
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import DataError, DataWarning, require_choice, require_whole
from cre_bayes.data.sources import parquet
from cre_bayes.data.sources.frames import require_columns
from cre_bayes.io.reading import r_files, sheets, statistical
from cre_bayes.io.reading.columns import typed
from cre_bayes.io.reading.delimited import read_grid
from cre_bayes.io.reading.header import find_table
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.plain import without_missing
from cre_bayes.io.reading.summaries import refuse_summaries

UNSUPPORTED = (".ods", ".numbers", ".json", ".zip", ".pkl", ".pickle")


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
    skip: Collection[int] | None = None,
) -> pd.DataFrame:
    """Read a text, Excel, Parquet, Stata, SPSS, SAS or R file.

    What the file makes clear is detected. Where it is ambiguous, a `DataError` names the value
    and the option that settles it. A `DataWarning` reports what was skipped, merged or made
    missing.

    Parameters
    ----------
    path : str or path
        Text files may be compressed, as .gz, .bz2 or .xz.
    encoding, delimiter : str, optional
        Of a text file.
    decimal : {".", ","}, optional
        The decimal mark.
    header : int, optional
        The line or row that holds the columns' names, counting from 1.
    sheet : str, optional
        Of a workbook; or the name of a data frame in an .RData file.
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    missing : collection, optional
        More spellings of a missing value, such as -99. Numbers compare as numbers.
    text : column names, optional
        Columns to keep as they are written.
    value_labels : bool, default True
        Whether a Stata, SPSS or R column whose values all have labels reads as those labels.
    skip : line numbers, optional
        The lines below the header to leave out, in place of the units and notes that are
        detected. `[]` keeps them all.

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
    listed = (_listed(missing), _listed(text))
    lines = None if skip is None else _listed(skip)
    if lines is not None:
        for line in lines:
            require_whole("Each line in skip", line, 1)
    options = Options(
        encoding, delimiter, decimal, header, sheet, dayfirst, *listed, value_labels, lines
    )
    try:
        table = _read(path, options)
    except DataError as error:
        raise DataError(f"Cannot read {path.name}: " + error.args[0]) from error
    for notice in options.notices:
        warnings.warn(notice, DataWarning, stacklevel=2)
    return table


def _read(path: Path, options: Options) -> pd.DataFrame:
    suffix = path.suffix.lower()
    if suffix in UNSUPPORTED:
        raise DataError(f"{suffix} files are not read. Save the table as CSV or xlsx.")
    if suffix in parquet.SUFFIXES or path.is_dir():
        return without_missing(parquet.read_whole(path), options)
    if suffix in r_files.SUFFIXES:
        return r_files.read_r(path, options)
    if suffix in statistical.READERS:
        return statistical.read_statistical(path, options)
    is_sheet = suffix in sheets.SUFFIXES
    grid, merged = sheets.read_sheet(path, options) if is_sheet else (read_grid(path, options), [])
    columns = find_table(grid, options)
    lines = columns[0].lines
    for first, last in (each for each in merged if each[1] >= lines[0] and each[0] <= lines[-1]):
        raise DataError(
            f"cells are merged down the rows {first} to {last}. Give each row its own value."
        )
    require_columns(options.text, [column.name for column in columns], "to keep as text")
    refuse_summaries(table := typed(columns, options), columns, options)
    return table


def _listed(given: Any) -> list:
    return list(given) if isinstance(given, Collection) and not isinstance(given, str) else [given]
