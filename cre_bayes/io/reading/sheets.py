"""Excel workbooks."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.sources.optional import optional
from cre_bayes.io.reading import sheet_xml
from cre_bayes.io.reading.grid import Grid, tidy
from cre_bayes.io.reading.options import Options

SUFFIXES = (".xlsx", ".xlsm", ".xls")
Merged = list[tuple[int, int]]  # the first and last line of each range merged down the rows
Sheet = tuple[Sequence[int], list[Sequence], Merged]  # its lines, its columns and its merges
NEAR = 100  # columns, beyond which empty ones are closed up
EPOCHS = {1900: datetime(1899, 12, 31), 1904: datetime(1904, 1, 1)}


def read_sheet(path: Path, options: Options) -> tuple[Grid, Merged]:
    calamine = optional("python_calamine", "files")
    with damage("an Excel workbook"), calamine.load_workbook(path) as book:
        kind = calamine.SheetTypeEnum.WorkSheet
        names = [each.name for each in book.sheets_metadata if each.typ == kind]
        wanted = [name for name in names if options.sheet in (None, name)]
        vast, uncomputed = sheet_xml.survey(path, wanted)
        sheets = {n: _sparse(path, n) if n in vast else _dense(book, n) for n in wanted}
    tables = [name for name in wanted if name in uncomputed or _holds_table(sheets[name])]
    name = choose(names, tables, options)
    if name in uncomputed:
        raise DataError(f"the formula in {uncomputed[name]} has no value. Save the file in Excel.")
    lines, columns, merged = sheets[name]
    plain = [_plain(column, calamine.CellError) for column in _closed_up(columns)]
    rows = dict(zip(lines, zip(*plain, strict=True), strict=False))
    return Grid.of_rows(rows), [(first, last) for first, last in merged if last > first]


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
    except (ImportError, MemoryError, PermissionError):
        raise
    except Exception as error:  # each reader has errors of its own, with no common base
        raise DataError(f"this is damaged, or not {expected} ({error}). Save it again.") from error


def _dense(book: Any, name: str) -> Sheet:
    sheet = book.get_sheet_by_name(name, load_merged_cells=True)
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True, empty_as_none=True)
    merged = [(first + 1, last + 1) for (first, _), (last, _) in sheet.merged_cell_ranges]
    return range(1, len(rows) + 1), list(zip(*rows, strict=True)), merged


def _sparse(path: Path, name: str) -> Sheet:
    """Read a sheet with a stray far cell, whose whole rectangle calamine would hold or refuse."""
    sheet = optional("openpyxl", "files").load_workbook(path, data_only=True)[name]
    cells = {at: cell.value for at, cell in sheet._cells.items()}  # its iterators fill in too
    lines = sorted({line for line, _ in cells})
    places = sorted({place for _, place in cells}.union(range(1, NEAR)))
    merged = [(each.min_row, each.max_row) for each in sheet.merged_cells.ranges]
    return lines, [[cells.get((i, j)) for i in lines] for j in places], merged


def _holds_table(sheet: Sheet) -> bool:
    filled = filter(_is_filled, zip(*sheet[1], strict=True))
    return len(list(islice(filled, 2))) == 2


def _is_filled(cells: Sequence) -> bool:
    return any(tidy(cell) != "" for cell in cells)


def _closed_up(columns: list[Sequence]) -> list[Sequence]:
    used = {j for j, column in enumerate(columns) if _is_filled(column)}
    return [columns[j] for j in sorted(used.union(range(min(max(used, default=0), NEAR))))]


def _plain(cells: Sequence, error: type[Any]) -> Sequence:
    """Give errors as their text, and a column's dates or durations one type."""
    kinds = set(map(type, cells))
    if error in kinds:
        cells = [cell.value if type(cell) is error else cell for cell in cells]
    if date in kinds:
        cells = [datetime.combine(c, time.min) if type(c) is date else c for c in cells]
    if kinds & {time, datetime, timedelta} and _passes_a_day(cells):
        cells = list(map(_duration, cells))
    elif timedelta in kinds:
        cells = [_duration(cell) if type(cell) is time else cell for cell in cells]
    return cells


def _passes_a_day(cells: Sequence) -> bool:
    """Say whether times pass 24 hours. calamine gives those as dates in Excel's first year."""
    days = {cell.date() for cell in cells if type(cell) is datetime}
    if not days or any(day.year not in EPOCHS for day in days):
        return False
    # pandas writes times of day as 1 January 1900, all of them.
    return len(days) > 1 or any(isinstance(cell, time | timedelta) for cell in cells)


def _duration(cell: Any) -> Any:
    if type(cell) is time:
        return datetime.combine(date.min, cell) - datetime.min
    if type(cell) is datetime:
        leap = timedelta(cell.year == 1900 and cell.month > 2)  # Excel has a 29 February 1900
        return cell - EPOCHS[cell.year] + leap
    return cell
