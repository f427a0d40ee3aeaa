"""R's data files, through their own reader."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.sources.optional import optional
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.sheets import choose, damage

SUFFIXES = (".rds", ".rdata", ".rda")
NEVER = 1e12  # seconds from 1970, which stand for an infinite date until its column is known


def read_r(path: Path, options: Options) -> pd.DataFrame:
    rdata = optional("rdata", "files")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: _moments(days, 86_400),
        "POSIXct": _times,
        "integer64": _integers,
    }
    with damage("an R data file"), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of classes such as a tibble's
        parsed = rdata.parser.parse_file(path, extension=path.suffix.lower())
        content = rdata.conversion.convert(parsed, classes, default_encoding=options.encoding)
    objects = content if isinstance(content, dict) else {path.stem: content}
    tables = {str(k): v for k, v in objects.items() if isinstance(v, pd.DataFrame)}
    if not tables:
        raise DataError("it holds no data frame. Save one from R, with saveRDS.")
    table = tables[choose(list(tables), list(tables), options, "data frames")].rename(columns=str)
    for name in table.select_dtypes("datetime"):
        if (infinite := table[name].dt.year > 9_999).any():
            options.notify(f"In column {name!r}, {infinite.sum():,} infinite dates became missing.")
            table[name] = table[name].mask(infinite)
    return table.reset_index(drop=table.index.dtype.kind in "iu", names="Unnamed: 0")


def _moments(counts: np.ndarray, unit: int) -> pd.DatetimeIndex:
    """Convert counts to times in microseconds, since nanoseconds end in 2262."""
    with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
        seconds = np.ma.filled(counts.astype(float), np.nan) * unit
    seconds = np.where(np.abs(seconds) > NEVER, NEVER, seconds)
    return pd.DatetimeIndex((1e6 * seconds).round().astype("M8[us]"))


def _times(seconds: np.ndarray, attributes: dict[str, Any]) -> pd.DatetimeIndex:
    zone = str(np.ravel(attributes.get("tzone", ""))[0])
    if not zone:
        zone = "UTC"
    moments = _moments(seconds, 1)
    ordinary = moments.year < 9_999
    local = moments.where(ordinary).tz_localize("UTC").tz_convert(zone).tz_localize(None)
    return local.where(ordinary, moments)


def _integers(doubles: np.ndarray, _: dict[str, Any]) -> Any:
    """Read 64-bit integers. The package bit64 keeps each integer in the bits of a double."""
    values = np.ma.getdata(doubles).astype(np.float64).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)
