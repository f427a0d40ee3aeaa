"""Excel workbooks, through their own readers."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cre_bayes.data.reading.grid import Grid, tidy
from cre_bayes.data.reading.options import Options
from cre_bayes.data.sources.optional import optional
from cre_bayes.exceptions import DataError, option

SUFFIXES = (".xlsx", ".xlsm", ".xls")
Rows = list[list]
Merged = list[tuple[int, int]]  # the first and last line of each range merged down the rows


def read_sheet(path: Path, options: Options) -> tuple[Grid, Merged]:
    rows, merged = (_xls if path.suffix.lower() == ".xls" else _xlsx)(path, options)
    return Grid.of_rows(dict(enumerate(rows, 1))), [each for each in merged if each[1] > each[0]]


def choose(names: list[str], filled: list[str], options: Options, what: str = "sheets") -> str:
    if options.sheet is None and len(filled) > 1:
        problem = f"there are several {what}: {filled}. Pass "
        raise DataError(problem + option("sheet") + ", the name of one.")
    if options.sheet is not None and options.sheet not in names:
        raise DataError(f"there is no {options.sheet!r}. The {what} are {names}.")
    return [*filled, *names][0] if options.sheet is None else options.sheet


@contextmanager
def damage(expected: str) -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has errors of its own, with no common base
        raise DataError(f"this is damaged, or not {expected} ({error}). Save it again.") from error


def _xlsx(path: Path, options: Options) -> tuple[Rows, Merged]:
    load = optional("openpyxl", "files").load_workbook
    with damage("an Excel workbook"):
        values, formulas = (load(path, data_only=computed) for computed in (True, False))
    filled = [each.title for each in formulas.worksheets if _holds_table(each.values)]
    sheet = values[choose(values.sheetnames, filled, options)]
    for cell in (c for row in formulas[sheet.title].rows for c in row if c.data_type == "f"):
        computed = sheet[cell.coordinate]
        if computed.value is None and computed.data_type == "n":
            raise DataError(
                f"the formula in {cell.coordinate} has no value. Save the file in Excel."
            )
    merged = [(each.min_row, each.max_row) for each in sheet.merged_cells.ranges]
    return list(map(list, sheet.values)), merged


def _xls(path: Path, options: Options) -> tuple[Rows, Merged]:
    xlrd = optional("xlrd", "files")
    with damage("an Excel workbook"):
        book = xlrd.open_workbook(path, formatting_info=True, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value % 1 == 0 and abs(cell.value) < 1e15:
            return int(cell.value)
        kinds = {xlrd.XL_CELL_BOOLEAN: bool, xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get}
        return kinds[cell.ctype](cell.value) if cell.ctype in kinds else cell.value

    rows = {each.name: [list(map(value, row)) for row in each.get_rows()] for each in book.sheets()}
    name = choose(list(rows), [name for name in rows if _holds_table(rows[name])], options)
    return rows[name], [(first + 1, last) for first, last, *_ in book[name].merged_cells]


def _holds_table(rows: Any) -> bool:
    filled = (row for row in rows if any(tidy(cell) != "" for cell in row))
    return all(next(filled, None) for _ in range(2))
