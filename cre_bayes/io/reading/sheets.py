"""Excel workbooks, through their own readers."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.sources.optional import optional
from cre_bayes.io.reading.grid import Grid, tidy
from cre_bayes.io.reading.options import Options

SUFFIXES = (".xlsx", ".xlsm", ".xls")
Filled = dict[tuple[int, int], Any]  # by row and column, from 1: the cells that hold anything
Merged = list[tuple[int, int]]  # the first and last line of each range merged down the rows
NEAR = 100  # columns, beyond which empty ones are closed up


def read_sheet(path: Path, options: Options) -> tuple[Grid, Merged]:
    """Read one sheet of a workbook.

    Only filled cells are visited, since one stray cell can make a sheet's rectangle vast.
    """
    cells, merged = (_xls if path.suffix.lower() == ".xls" else _xlsx)(path, options)
    used = {column for _, column in cells}
    columns = sorted(used.union(range(1, min(max(used, default=0), NEAR))))
    place = {column: j for j, column in enumerate(columns)}
    lasting = {column for (_, column), value in cells.items() if isinstance(value, timedelta)}
    rows: dict[int, list] = defaultdict(lambda: [None] * len(place))
    for (line, column), value in cells.items():
        if column in lasting and isinstance(value, time):  # under a day, it looks like a clock's
            value = datetime.combine(date.min, value) - datetime.min
        rows[line][place[column]] = value
    return Grid.of_rows(dict(sorted(rows.items()))), [m for m in merged if m[1] > m[0]]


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


def _xlsx(path: Path, options: Options) -> tuple[Filled, Merged]:
    openpyxl = optional("openpyxl", "files")
    with damage("an Excel workbook"):
        values, formulas = (openpyxl.load_workbook(path, data_only=flag) for flag in (True, False))

    def filled(sheet: Any) -> Filled:  # openpyxl's public iterators fill in the rectangle
        return {at: cell for at, cell in sheet._cells.items() if tidy(cell.value) != ""}

    def value(cell: Any) -> Any:
        if isinstance(cell.value, datetime) and _shows_no_day(cell.number_format):
            return _duration(openpyxl.utils.datetime.to_excel(cell.value, values.epoch))
        return cell.value

    tables = [each.title for each in formulas.worksheets if _holds_table(filled(each))]
    sheet = values[choose(values.sheetnames, tables, options)]
    for cell in (each for each in filled(formulas[sheet.title]).values() if each.data_type == "f"):
        computed = sheet[cell.coordinate]
        if computed.value is None and computed.data_type == "n":
            raise DataError(
                f"the formula in {cell.coordinate} has no value. Save the file in Excel."
            )
    merged = [(each.min_row, each.max_row) for each in sheet.merged_cells.ranges]
    return {at: value(cell) for at, cell in filled(sheet).items()}, merged


def _xls(path: Path, options: Options) -> tuple[Filled, Merged]:
    xlrd = optional("xlrd", "files")
    with damage("an Excel workbook"):
        book = xlrd.open_workbook(path, io.StringIO(), formatting_info=True, ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            shown = str(book.format_map[book.xf_list[cell.xf_index].format_key].format_str)
            if _shows_no_day(shown) and (cell.value >= 1 or "[h" in shown.lower()):
                return _duration(cell.value)
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value % 1 == 0 and abs(cell.value) < 1e15:
            return int(cell.value)
        kinds = {xlrd.XL_CELL_BOOLEAN: bool, xlrd.XL_CELL_ERROR: xlrd.error_text_from_code.get}
        return kinds[cell.ctype](cell.value) if cell.ctype in kinds else cell.value

    def filled(sheet: Any) -> Filled:
        rows = enumerate(sheet.get_rows(), 1)
        cells = (((i, j), cell) for i, row in rows for j, cell in enumerate(row, 1))
        return {at: value(cell) for at, cell in cells if tidy(cell.value) != ""}

    sheets = {each.name: filled(each) for each in book.sheets()}
    name = choose(list(sheets), [name for name in sheets if _holds_table(sheets[name])], options)
    return sheets[name], [(first + 1, last) for first, last, *_ in book[name].merged_cells]


def _holds_table(cells: Filled) -> bool:
    return len({line for line, _ in cells}) > 1


def _shows_no_day(shown: str) -> bool:
    shown = re.sub(r'"[^"]*"|\[[$A-Za-z][^\]]{2,}\]', "", shown).lower()
    return ":" in shown and not re.search("[dy]", shown)


def _duration(days: float) -> timedelta:
    return timedelta(milliseconds=round(days * 86_400_000))
