"""Excel, Parquet, Stata, SPSS and SAS files, through their own readers."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from cre_bayes.data.reading.delimited import Row
from cre_bayes.data.sources.optional import optional
from cre_bayes.exceptions import DataError, DataWarning

STATISTICAL = {
    ".dta": "read_dta",
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def read_sheet(path: Path, sheet: str | None) -> list[Row]:
    load = optional("openpyxl", "files").load_workbook
    with _damage("an Excel workbook"):
        values, formulas = (load(path, data_only=computed) for computed in (True, False))
    filled = [each.title for each in values.worksheets if each.max_row > 1]
    if sheet is None and len(filled) > 1:
        raise DataError(f"there are several sheets: {filled}. Pass `sheet`, the name of one.")
    sheet = next(iter(filled), values.sheetnames[0]) if sheet is None else sheet
    if sheet not in values.sheetnames:
        raise DataError(f"there is no sheet {sheet!r}. The sheets are {values.sheetnames}.")
    for cell in (cell for row in formulas[sheet].rows for cell in row if cell.data_type == "f"):
        computed = values[sheet][cell.coordinate]
        if computed.value is None and computed.data_type == "n":
            raise DataError(
                f"the formula in {cell.coordinate} has no value. Save the file in Excel."
            )
    for merged in (each for each in values[sheet].merged_cells.ranges if each.size["rows"] > 1):
        raise DataError(
            f"the cells {merged} are merged down the rows. Give each row its own value."
        )
    return [(line, list(cells)) for line, cells in enumerate(values[sheet].values, 1)]


def read_parquet(path: Path) -> pd.DataFrame:
    optional("pyarrow", "files")
    with _damage("Parquet"):
        return pd.read_parquet(path)


def read_statistical(path: Path, encoding: str | None, value_labels: bool) -> pd.DataFrame:
    read = getattr(optional("pyreadstat", "files"), STATISTICAL[path.suffix.lower()])
    with _damage(f"a {path.suffix} file in the encoding given"):
        table, about = read(str(path), **({"encoding": encoding} if encoding else {}))
    for name, names in about.variable_value_labels.items() if value_labels else ():
        table[name] = _labelled(table[name], names)
    return table


def _labelled(column: pd.Series, names: dict[Any, str]) -> pd.Series:
    used = {code: names[code] for code in column.dropna().unique() if code in names}
    if len(set(used.values())) == column.nunique():
        return column.map(used).astype("category")
    if listed := ", ".join(f"{code} = {name}" for code, name in used.items()):
        warnings.warn(
            f"Column {column.name!r} keeps its numbers, as not all have a label of their own. "
            f"Check that none of these means missing: {listed}.",
            DataWarning,
            stacklevel=5,
        )
    return column


@contextmanager
def _damage(expected: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has errors of its own, with no common base
        raise DataError(f"this is damaged, or not {expected} ({error}). Save it again.") from error
