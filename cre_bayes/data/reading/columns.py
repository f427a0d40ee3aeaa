"""From cells as written to typed columns."""

from contextlib import suppress
from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes.data.reading import dates
from cre_bayes.data.reading.distinct import Distinct
from cre_bayes.data.reading.grid import Cells
from cre_bayes.data.reading.numbers import CODE, MARKS, Numerals, matches
from cre_bayes.data.reading.options import Options
from cre_bayes.exceptions import DataError, option
from cre_bayes.parallel import Runner

BLANKS = pa.array(["", "NA", "NaN", "nan"])
_DETECTION_LIMIT = r"[<>≤≥]=? ?[-\d.,]+"


def typed(columns: list[Cells], options: Options) -> pd.DataFrame:
    found: dict[str, pd.Series] = {}
    proven: set[str] = set()  # decimal marks
    rest: dict[str, Distinct] = {}
    # Arrow releases the interpreter lock.
    converted = Runner.create(-1, False).map(partial(_convert, options), columns, "Reading")
    for column, each in zip(columns, converted, strict=True):
        if isinstance(each, Distinct):
            rest[column.name] = each
        else:
            found[column.name] = options.without_codes(each[0])
            proven |= each[1]
    for name in set(options.text):
        own = rest.pop(name)
        found[name] = own.expand(_as_text(own.cells[own.cells != ""]))
    marks = {name: own.numerals.marks for name, own in rest.items()}
    doubtful = {name for name, own in rest.items() if own.numerals.lists_choices(False)}
    proven |= {each[0] for name, each in marks.items() if len(each) == 1 and name not in doubtful}
    lists = {name for name in doubtful if _lists_choices(rest[name].numerals, proven, options)}
    proven |= {"," for _ in doubtful - lists}
    for name, own in rest.items():
        found[name] = own.expand(_choices(own) if name in lists else _values(own, proven))
    return pd.DataFrame({column.name: found[column.name] for column in columns}, copy=False)


def labels(column: pd.Series, options: Options) -> pd.Series:
    """A column known to be text, with missing values marked and letter case made uniform."""
    text = pa.chunked_array([pa.array(column.fillna(""), pa.string())])
    own = Distinct.of(Cells(column.name, text, np.arange(len(column)) + 1, {}), options)
    return own.expand(_labels(own)).set_axis(column.index)


def _convert(options: Options, column: Cells) -> tuple[pd.Series, set[str]] | Distinct:
    """Plain numbers at once, with the decimal mark that they prove; or else the distinct cells."""
    plain = column.name not in options.text and not column.stored
    quick = plain and (_integers(column) or _measurements(column, options))
    return quick or Distinct.of(column, options)


def _integers(column: Cells) -> tuple[pd.Series, set[str]] | None:
    """Written just as Python would write them, which rules out codes such as 007."""
    with suppress(pa.ArrowInvalid):
        pc.cast(column.text[:200], pa.int64())
        values = pc.cast(column.text, pa.int64()).to_numpy()
        size = np.abs(values)
        digits = 1 + (values < 0) + sum(size >= 10**k for k in range(1, len(str(size.max()))))
        lengths = pc.binary_length(column.text).to_numpy()
        hexadecimal = size.max() >= 10**9 and pc.any(pc.match_substring(column.text, "x")).as_py()
        if lengths.max() <= 18 and (lengths == digits).all() and not hexadecimal:
            return pd.Series(values, copy=True), set()
    return None


def _measurements(column: Cells, options: Options) -> tuple[pd.Series, set[str]] | None:
    """Decimals whose first rows prove their mark. They seldom repeat, so are slow to examine."""
    head = pd.Series(column.text[:200].to_pylist(), dtype="string[pyarrow]")
    if not head.str.contains(r"^-?\d*[.,]\d+$").any():
        return None
    sample = Numerals(head[~head.isin(BLANKS.to_pylist())])
    mark = sample.marks[0] if len(sample.marks) == 1 else None
    if mark is None or options.decimal not in (None, mark) or sample.lists_choices(False):
        return None
    text = pc.if_else(pc.is_in(column.text, BLANKS), None, column.text)
    if mark == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    with suppress(pa.ArrowInvalid):
        values = pc.cast(text, pa.float64())
        whole = text.filter(pc.equal(pc.floor(values), values))
        if not pc.any(pc.match_substring_regex(whole, f"^({CODE})$")).as_py():
            return pd.Series(values.to_numpy(), copy=True), {mark}
    return None


def _lists_choices(numerals: Numerals, proven: set[str], options: Options) -> bool:
    if options.decimal is not None:
        return options.decimal == "."
    if proven:
        return "," not in proven
    return options.delimiter == "," and numerals.lists_choices(ascending=True)


def _choices(own: Distinct) -> pd.Series:
    if own.options.decimal is None:
        own.options.notify(
            f"Column {own.cells.name!r} was read as text: {own.numerals.marked.iloc[0]!r} looks "
            "like a list of answers. If it is a number, pass " + option("decimal", ",") + "."
        )
    return _labels(own)


def _values(own: Distinct, proven: set[str]) -> pd.Series:
    """A value for each distinct cell that is not missing."""
    written, options = own.numerals, own.options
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
    elif len(own.labels) <= 50 and own.labels.str.lower().isin(["true", "false"]).all():
        own.report_missing(own.labels, is_text=False)
        return (own.labels.str.lower() == "true").astype(bool)
    elif kinds <= {"date"} and _all_dates(text := own.values[written.cells.index]):
        parts = [dates.parse(text, options), pd.to_datetime(stored)]
    else:
        return _labels(own, suspect=bool(kinds))
    own.report_missing(own.values, is_text=False)
    return options.without_codes(pd.concat([each for each in parts if len(each)] or parts))


def _kind(value: object) -> str:
    if isinstance(value, date):
        return "date"
    return "number" if type(value) in (int, float) else type(value).__name__


def _all_dates(cells: pd.Series) -> bool:
    return all(matches(each, dates.FULL_DATE).all() for each in (cells.head(20), cells))


def _mark(numerals: Numerals, proven: set[str], options: Options) -> str:
    if options.decimal is None:
        return numerals.choose_mark(proven, options.delimiter)
    if options.decimal not in numerals.marks:
        wrong = numerals.cells[~numerals.fit(options.decimal)]
        raise DataError(
            f"{wrong.iloc[0]!r} in column {wrong.name!r}, line {wrong.index[0]}, is no number with "
            + option("decimal", options.decimal)
            + ". Correct one or the other."
        )
    return options.decimal


def _labels(own: Distinct, suspect: bool = False) -> pd.Series:
    if len(strays := _strays(own, suspect)):
        own.options.notify(
            f"Column {own.cells.name!r} was read as text, because of {strays.iloc[0]!r} on line "
            f"{strays.index[0]}. If it should be numbers or dates, correct that, or list it in "
            + option("missing")
            + "."
        )
    own.report_missing(own.labels, is_text=True)
    return _as_text(_one_case(own))


def _strays(own: Distinct, suspect: bool) -> pd.Series:
    """The cells that keep a column from being numbers or dates, if it seems meant to be."""
    cells = own.values
    if suspect and own.numerals.cells.empty:  # a spreadsheet's cells of several types
        kinds = cells.astype(object).map(lambda text: _kind(own.stored[text]))
        return cells[kinds != own.counts[cells.index].groupby(kinds).sum().idxmax()]
    written = own.numerals.cells
    if suspect or (len(written) and matches(written, r"[-\d.,]+ ?%").all()):
        misfits = written[~own.numerals.fit(".")]
        return misfits if len(misfits) else written
    fits = [*map(own.numerals.fit, MARKS), matches(written, dates.FULL_DATE)]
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


def _as_text(cells: pd.Series) -> pd.Series:
    """In whichever type this pandas gives text."""
    return cells.astype(pd.Series([""]).dtype)
