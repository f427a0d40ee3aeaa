"""Stata, SPSS and SAS files, through their own reader."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.sources.optional import optional
from cre_bayes.data.variables import VALUE_CODES
from cre_bayes.io.reading.columns import labels
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.plain import with_plain_numbers
from cre_bayes.io.reading.sheets import damage
from cre_bayes.io.reading.value_labels import labelled

_SAS_DAYS = (
    r"DATE|DAY|DOWNAME|DDMMYY.?|MMDDYY.?|YYMMDD.?|MMYY.?|YYMM.?|MONYY|MONNAME|YYMON|YYQR?.?|YEAR"
    r"|JULIAN|WEEKDAT[EX]|WORDDAT[EX]|NLDATE.*|[BE]8601DA|IS8601DA"
)
# By display format: the origin, the unit counted from it, and that unit's multiple.
_STATA = {
    r"%-?t?d.*": ("1960", "D", 1),
    r"%-?t[cC].*": ("1960", "ms", 1),
    r"%-?tw.*": ("1960", "week", 1),
    r"%-?tm.*": ("1960", "M", 1),
    r"%-?tq.*": ("1960", "M", 3),
    r"%-?th.*": ("1960", "M", 6),
}
_SPSS = {r"([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*": ("1582-10-14", "s", 1)}
_SAS = {
    r"(DATETIME|DATEAMPM|DTDATE|MDYAMPM|NLDATM|([BE]|IS)8601D[TNZ])[\d.]*": ("1960", "s", 1),
    rf"({_SAS_DAYS})[\d.]*": ("1960", "D", 1),
}
_DURATION = r"(TIME|HHMM|MMSS|DTIME|MTIME)[\d.]*"  # in SAS and SPSS, a count of seconds
READERS = {
    ".dta": ("read_dta", _STATA),
    ".sav": ("read_sav", _SPSS),
    ".zsav": ("read_sav", _SPSS),
    ".por": ("read_por", _SPSS),
    ".sas7bdat": ("read_sas7bdat", _SAS),
    ".xpt": ("read_xport", _SAS),
}


def read_statistical(path: Path, options: Options) -> pd.DataFrame:
    kind, date_formats = READERS[path.suffix.lower()]
    settings = {"encoding": options.encoding} if options.encoding else {}
    read = partial(getattr(optional("pyreadstat", "files"), kind), str(path), **settings)
    with damage(f"a {path.suffix} file in the encoding given"):
        try:
            table, about = read()
        except (OverflowError, ValueError):  # an impossible date, which is named below
            table, about = read(disable_datetime_conversion=True)
        table = with_plain_numbers(table)
        clocks = [name for name in table if pd.api.types.infer_dtype(table[name]) == "time"]
        if options.missing or clocks:
            raw = with_plain_numbers(read(disable_datetime_conversion=True)[0])
    # A code must go before it is taken for a date.
    for name in (name for name in table if options.missing and name not in options.text):
        single = about.readstat_variable_types.get(name) == "float"
        raw[name] = options.without_codes(raw[name], single)
        table[name] = table[name].mask(raw[name].isna())
    for name in clocks:  # the reader wraps a duration round at 24 hours
        seconds = raw[name] / 1_000 if kind == "read_dta" else raw[name]
        if not seconds.dropna().between(0, 86_399.999).all():
            table[name] = pd.to_timedelta(seconds, unit="s")
    codes = {}
    for name in table:
        if pd.api.types.infer_dtype(table[name]) == "string" and name not in options.text:
            table[name] = labels(table[name], options)
        shown = str(about.original_variable_types.get(name, ""))
        if table[name].dtype.kind in "iuf" and re.fullmatch(_DURATION, shown):
            table[name] = pd.to_timedelta(table[name], unit="s")
        for pattern, counted in date_formats.items():
            if table[name].dtype.kind in "iuf" and re.fullmatch(pattern, shown):
                table[name] = _dates(table[name], *counted)
        if options.value_labels and (names := about.variable_value_labels.get(name)):
            ordinal = about.variable_measure.get(name) == "ordinal"
            table[name], codes[name] = labelled(table[name], names, ordinal, options)
    table.attrs |= {VALUE_CODES: codes} if codes else {}
    return table


def _dates(column: pd.Series, origin: str, unit: str, step: int) -> pd.Series:
    known = column.dropna()
    counts = (known.clip(-1e15, 1e15) * step).round().to_numpy(np.int64)
    if unit == "week":  # Stata's years have 52
        years = np.datetime64(origin) + (counts // 52).astype("m8[Y]")
        moments = years + (7 * (counts % 52)).astype("m8[D]")
    else:
        moments = np.datetime64(origin) + counts.astype(f"m8[{unit}]")
    if (wrong := np.abs(moments.astype("M8[Y]").astype(int) + 1970 - 5000) > 4999).any():
        raise DataError(
            f"column {column.name!r} is formatted as dates, but {known[wrong].iloc[0]:.15g} in row "
            f"{known[wrong].index[0] + 1} is none. Correct it, or list it in "
            + option("missing")
            + "."
        )
    dates = pd.Series(moments.astype("M8[us]"), known.index)
    return (dates if unit in ("s", "ms") else dates.dt.date).reindex(column.index)
