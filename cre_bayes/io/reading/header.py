"""Finding the table in a grid: its header, its body, and the lines around it that are neither."""

import re
from collections import Counter

import numpy as np

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.variables import label
from cre_bayes.io.reading.grid import Cells, Grid, cells_equal, is_number
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.second_headers import second_headers, with_answers

_NOTE = re.compile(r"^[#*†‡©(\[]|^(sources?|notes?)\b|: |\w\w\w\.$|( \S+){5}", re.I)
_YEAR = re.compile(r"(19|20)\d\d")
NO_TABLE = "there is no table here: it needs a header and at least one row."
REDCAP_STATUS = "Complete?"  # its export with labels has one such column for each form


def find_table(grid: Grid, options: Options) -> list[Cells]:
    lines = grid.filled
    if options.header is not None:
        lines = lines[lines >= options.header]
    if len(lines) < 2:
        raise DataError(NO_TABLE)
    start = 0 if options.header is not None else _header_position(grid, lines)
    if start:
        problem = f"The names were taken from line {lines[start]}, and the lines above it skipped"
        options.notify(f"{problem}. If that is wrong, pass " + option("header") + ".")
    names = grid.row(lines[start])
    body = lines[start + 1 :]
    if (skipped := options.skip) is None:
        found = [
            *second_headers(grid, body, options),
            *_notes(grid, body, names),
            *grid.copies_of(names),
        ]
        skipped = sorted({line for line in found if line >= body[0]})
    if skipped and options.skip is None:
        options.notify(
            f"Notes, units or further headers were skipped, {len(skipped)} in all: "
            f"line {', '.join(map(str, skipped[:10]))}. To keep them, pass "
            + option("skip", [])
            + "."
        )
    if body[0] in skipped:
        names = with_answers(names, grid.row(body[0]))
    if not len(body := body[~np.isin(body, skipped)]):
        raise DataError(NO_TABLE)
    if _has_row_names(grid, body, names, options):
        names = ["", *names]
    _check_widths(grid, body, names)
    columns = grid.body(_titles(names, options), body)
    return [each for each, name in zip(columns, names, strict=True) if name != "" or _used(each)]


def _filled(cells: list) -> int:
    return len(cells) - cells.count("")


def _used(cells: Cells) -> bool:
    return not cells_equal(cells.text, "").all()


def _header_position(grid: Grid, lines: np.ndarray) -> int:
    """Return the first row that is about as full as the fullest. Titles have a cell or two."""
    first = next((i for i, line in enumerate(lines) if not _is_comment(grid.row(line))), 0)
    rows = [grid.row(line) for line in lines[: first + grid.sample]]
    widest = max(map(_filled, rows[first:]))
    width = Counter(map(len, rows[first:])).most_common(1)[0][0]
    least = min(widest, max(2, 0.7 * min(widest, width)))
    position = next(i for i in range(first, len(rows)) if _filled(rows[i]) >= least)
    if position == first + 1 and _lacks_one_name(rows[first], rows[position]):
        return first
    cells = rows[position]
    above = rows[position - 1] if position else []
    # A header may start with #, or leave most columns unnamed. The next row then looks like data.
    names_above = len(above) == len(cells) and _filled(above) > 1
    names_above &= not any(map(is_number, above))
    if names_above and _looks_like_data(cells, rows[position + 1 :]):
        return position - 1
    if 2 * sum(map(is_number, cells)) >= len(cells) and not _names_years(
        cells, rows[position + 1 :]
    ):
        raise DataError(
            f"line {lines[position]} holds numbers where the columns' names should be. Add a "
            "header, or pass " + option("header") + ", the number of its line."
        )
    if position + 1 == len(lines):
        raise DataError("no header was found. Pass " + option("header") + ", its line's number.")
    return position


def _names_years(cells: list, below: list[list]) -> bool:
    """Say whether a row's numbers are different years, above values that are not years."""
    places = [j for j, cell in enumerate(cells) if is_number(cell)]
    under = [row[j] for row in below[:5] for j in places if j < len(row)]
    years = {str(cells[j]) for j in places if _YEAR.fullmatch(str(cells[j]))}
    return len(years) == len(places) and not any(_YEAR.fullmatch(str(cell)) for cell in under)


def _lacks_one_name(names: list, cells: list) -> bool:
    """Say whether the header lacks a name over the row names, as when R writes a narrow table."""
    short = _filled(names) == len(cells) - 1 and (names[0] == "" or len(names) == len(cells) - 1)
    return short and not any(map(is_number, names)) and is_number(cells[0])


def _is_comment(cells: list) -> bool:
    return str(cells[0]).startswith("#") and cells[0] != "#"


def _looks_like_data(cells: list, below: list[list]) -> bool:
    """Say whether a row has a number that is no year, or a label that recurs in its column."""
    numbers = [c for c in cells if is_number(c) and not _YEAR.fullmatch(str(c))]
    others = [row for row in below if row != cells]  # a header may be repeated whole
    recurring = (a == b != "" for row in others for a, b in zip(cells, row, strict=False))
    return bool(numbers) or any(recurring)


def _notes(grid: Grid, body: np.ndarray, names: list) -> list[int]:
    """List the lines of prose under the table. A name alone in its row is a person, not a note."""
    found: list[int] = []
    for line in body[:0:-1] if len(names) > 2 else ():
        first = (cells := grid.row(line))[0]
        short = len(grid.row(line)) <= len(names) / 2
        prose = isinstance(first, str) and " " in first and not first[0].isdigit()
        misfit = prose and (short or _NOTE.search(first) or is_number(grid.row(body[0])[0]))
        if not (misfit and (short or _filled(cells) == 1)):
            break
        found.append(line)
    return found


def _has_row_names(grid: Grid, body: np.ndarray, names: list, options: Options) -> bool:
    """Say whether the first column holds row names.

    R gives its row names no header. But a header that lacks its last name looks the same.
    """
    rows = [grid.row(line) for line in body[: grid.sample]]
    if {len(cells) for cells in rows} != {len(names) + 1} or all(c[-1] == "" for c in rows):
        return False
    first = [str(cells[0]) for cells in rows]
    if first == [str(i + 1) for i in range(len(first))]:
        return True
    whole = all(each.isdecimal() for each in first)
    like_r = whole and (options.delimiter == " " or first == sorted(first, key=int))
    problem = (
        f"header has {len(names)} names for {len(names) + 1} columns. If the first column is "
        f"{names[0]!r}, add the last name; if it holds row names, add a name for it. "
    )
    if len(set(first)) < len(first) or (any(map(is_number, first)) and not like_r):
        raise DataError(f"the {problem}Or name the right line with " + option("header") + ".")
    options.notify(f"The {problem}It was taken for row names.")
    return True


def _check_widths(grid: Grid, body: np.ndarray, names: list) -> None:
    named = max(j for j, name in enumerate(names) if name != "") + 1
    usual = np.isin(body, grid.lines)
    suspects = [*body[~usual], *body[usual][:1]]
    for column in grid.columns[len(names) :]:
        used = grid.lines[~cells_equal(column, "")]
        suspects += list(used[np.isin(used, body)][:1])
    for line in sorted(suspects):
        if len(cells := grid.odd.get(line) or grid.row(line)) == len(names):
            continue
        if len(cells) < named or any(cell != "" for cell in grid.row(line)[len(names) :]):
            raise DataError(
                f"line {line} has {len(cells)} cells, but the header has {len(names)}. Look for a "
                "missing cell or an unquoted delimiter there, or pass "
                + option("delimiter")
                + " or "
                + option("header")
                + "."
            )


def _titles(names: list, options: Options) -> list[str]:
    titles = [label(name) if label(name) else f"Unnamed: {j}" for j, name in enumerate(names)]
    if repeats := [j for j, title in enumerate(titles) if title == REDCAP_STATUS][1:]:
        options.notify(f"Several columns are called {REDCAP_STATUS!r}, and were numbered.")
    for count, j in enumerate(repeats, 1):
        titles[j] += f".{count}"
    if repeated := [name for name, count in Counter(titles).items() if count > 1]:
        raise DataError(f"several columns are called {repeated[0]!r}. Give each a name of its own.")
    return titles
