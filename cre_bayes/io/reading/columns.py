"""From cells as written to typed columns."""

from datetime import date
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.date_patterns import FULL_DATE
from cre_bayes.io.reading import dates
from cre_bayes.io.reading.distinct import Distinct
from cre_bayes.io.reading.grid import Cells
from cre_bayes.io.reading.numbers import MARKS, Numerals, lists_choices, matches
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.quick import TEXT, quickly

MANY_ROWS = 10_000  # from which threads pay, as Arrow releases the interpreter lock
_DETECTION_LIMIT = r"[<>≤≥]=? ?[-\d.,]+"


def typed(columns: list[Cells], options: Options) -> pd.DataFrame:
    found: dict[str, Any] = {}
    proven: set[str] = set()  # decimal marks
    rest: dict[str, Distinct] = {}
    convert = partial(_convert, options)
    threads = len(columns[0].lines) >= MANY_ROWS
    converted = (
        Runner.create(-1, False).map(convert, columns, "") if threads else map(convert, columns)
    )
    for column, each in zip(columns, converted, strict=True):
        if isinstance(each, Distinct):
            rest[column.name] = each
        else:
            found[column.name] = (
                options.without_codes(pd.Series(each[0])) if options.missing else each[0]
            )
            proven |= each[1]
    for name in set(options.text):
        own = rest.pop(name)
        found[name] = own.expand(own.cells[own.cells != ""].astype(TEXT))
    marks = {name: own.numerals.marks for name, own in rest.items()}
    doubtful = {name for name, own in rest.items() if _may_be_list(own)}
    proven |= {each[0] for name, each in marks.items() if len(each) == 1 and name not in doubtful}
    lists = {name for name in sorted(doubtful) if _is_list(rest[name], proven)}
    proven |= {"," for _ in doubtful - lists}
    for name, own in rest.items():
        found[name] = own.expand(_labels(own) if name in lists else _values(own, proven))
    return pd.DataFrame({column.name: found[column.name] for column in columns}, copy=False)


def labels(column: pd.Series, options: Options) -> pd.Series:
    """Read a column of text, with missing values marked and letter case made uniform."""
    text = pa.chunked_array([pa.array(column.fillna(""), pa.string())])
    own = Distinct.of(Cells(column.name, text, np.arange(len(column)) + 1, {}), options)
    return own.expand(_labels(own)).set_axis(column.index)


def _convert(options: Options, column: Cells) -> tuple[Any, set[str]] | Distinct:
    converted = quickly(column, options)
    return Distinct.of(column, options) if converted is None else converted


def _may_be_list(own: Distinct) -> bool:
    """Say whether cells with commas could be lists of answers.

    Between semicolons, a comma in every cell is a decimal mark.
    """
    everywhere = own.options.delimiter == ";" and own.values.str.contains(",").all()
    return lists_choices(own.values) and not everywhere


def _is_list(own: Distinct, proven: set[str]) -> bool:
    """Say whether cells such as 1,3 are lists of answers. Unless that is settled, say so."""
    options = own.options
    if options.decimal is not None or proven == {","}:
        return options.decimal == "."
    listed = options.delimiter in (",", None) or (proven == {"."} and options.delimiter != ";")
    name = own.cells.name
    cell = next(each for each in own.values if "," in each)
    options.notify(
        f"Column {name!r} was read as text: {cell!r} looks like a list of answers. If it is a "
        "number, pass " + option("decimal", ",") + "."
        if listed
        else f"In column {name!r}, {cell!r} was read as a number. If it is a list of answers, list "
        "the column in " + option("text") + "; if not, pass " + option("decimal", ",") + "."
    )
    return listed


def _values(own: Distinct, proven: set[str]) -> pd.Series:
    """Return a value for each distinct cell that is not missing."""
    written = own.numerals
    options = own.options
    stored = own.values[own.values.isin(own.stored)].astype(object).map(own.stored.get)
    kinds = {_kind(value) for value in stored}
    if own.labels.empty:
        parts = [pd.Series(dtype=float)]
    elif own.values.empty or len(kinds) > 1:
        return _labels(own, suspect=len(kinds) > 1)
    elif written.cells.empty:
        parts = [stored.infer_objects()]
    elif written.marks and kinds <= {"number"}:
        parts = [written.parse(_mark(written, proven, options)), stored.infer_objects()]
        for cell in own.values[own.values.str.endswith(")")].head(1):
            options.notify(
                f"In column {own.cells.name!r}, {cell!r} was read as negative. If it is not, list "
                "it in " + option("missing") + ", or the column in " + option("text") + "."
            )
    elif len(own.labels) <= 50 and own.labels.str.lower().isin(["true", "false"]).all():
        own.report_missing(own.labels, is_text=False)
        return (own.labels.str.lower() == "true").astype(bool)
    elif kinds <= {"date"} and _all_dates(text := own.values[written.cells.index]):
        parts = [dates.parse(text, options), pd.to_datetime(stored)]
    else:
        return _labels(own, suspect=bool(kinds))
    own.report_missing(own.values, is_text=False)
    filled = [each for each in parts if len(each)]
    return options.without_codes(pd.concat(filled if filled else parts))


def _kind(value: object) -> str:
    if isinstance(value, date):
        return "date"
    return "number" if type(value) in (int, float) else type(value).__name__


def _all_dates(cells: pd.Series) -> bool:
    return all(matches(each, FULL_DATE).all() for each in (cells.head(20), cells))


def _mark(numerals: Numerals, proven: set[str], options: Options) -> str:
    if options.decimal is None:
        return numerals.choose_mark(proven, options.delimiter)
    if options.decimal in numerals.marks:
        return options.decimal
    cell = numerals.cells[~numerals.fit(options.decimal)].head(1)
    options.notify(
        f"{cell.iloc[0]!r} in column {cell.name!r}, line {cell.index[0]}, is no number with "
        + option("decimal", options.decimal)
        + f", so that column was read with {numerals.marks[0]!r}. Otherwise list it in "
        + option("text")
        + "."
    )
    return numerals.marks[0]


def _labels(own: Distinct, suspect: bool = False) -> pd.Series:
    if len(strays := _strays(own, suspect)):
        line = int(strays.index[0])
        advice = " If that line holds units or labels, pass " + option("skip", [line]) + "."
        own.options.notify(
            f"Column {own.cells.name!r} was read as text, because of {strays.iloc[0]!r} on line "
            f"{line}. If it should be numbers or dates, correct that, or list it in "
            + option("missing")
            + "."
            + (advice if line == own.cells.index[0] else "")
        )
    own.report_missing(own.labels, is_text=True)
    return _one_case(own).astype(TEXT)


def _strays(own: Distinct, suspect: bool) -> pd.Series:
    """Find the cells that keep a column from being numbers or dates, if it seems meant to be."""
    cells = own.values
    if suspect and own.numerals.cells.empty:  # a spreadsheet's cells of several types
        kinds = cells.astype(object).map(lambda text: _kind(own.stored[text]))
        return cells[kinds != own.counts[cells.index].groupby(kinds).sum().idxmax()]
    written = own.numerals.cells
    if suspect or (len(written) and matches(written, r"[-\d.,]+ ?%").all()):
        misfits = written[~own.numerals.fit(".")]
        return misfits if len(misfits) else written
    fits = [*map(own.numerals.fit, MARKS), matches(written, FULL_DATE)]
    misfits = min((written[~each] for each in fits), key=own.rows)
    limits = matches(misfits, _DETECTION_LIMIT).all() and len(misfits) < len(written)
    return misfits if limits or own.rows(misfits) <= own.rows(cells) / 2 else misfits[:0]


def _one_case(own: Distinct) -> pd.Series:
    cells = own.labels
    folded = cells.str.lower().str.replace(r"\s+", " ", regex=True)
    if folded.nunique() == cells.nunique():
        return cells
    counts = own.counts[cells.index].groupby(cells).transform("sum")
    commonest = cells[counts.groupby(folded).transform("idxmax")].set_axis(cells.index)
    changed = dict(zip(cells[cells != commonest], commonest[cells != commonest], strict=True))
    examples = ", ".join(f"{old!r} as {new!r}" for old, new in list(changed.items())[:5])
    own.options.notify(
        f"Column {cells.name!r} has labels that differ only in case or spacing, and read "
        f"{examples}. List it in " + option("text") + " to keep them apart."
    )
    return commonest
