"""R's objects, as the package rdata parses them, and the classes that it does not convert."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.sources.optional import optional

NEVER = 1e12  # seconds from 1970, which stand for an infinite date until its column is known


@dataclass(frozen=True)
class RObject:
    """An object with its attributes, most of which rdata drops as it converts."""

    parsed: Any
    encoding: str | None

    @cached_property
    def value(self) -> Any:
        conversion = optional("rdata", "files").conversion
        classes = {
            **conversion.DEFAULT_CLASS_MAP,
            "Date": lambda days, _: _moments(days, 86_400),
            "POSIXct": _times,
            "integer64": _integers,
            "factor": _factor,
            "ordered": _factor,
        }
        return conversion.convert(self.parsed, classes, default_encoding=self.encoding)

    @cached_property
    def attributes(self) -> dict[str, "RObject"]:
        return dict(self._pairs(self.parsed.attributes))

    def attribute(self, name: str) -> list:
        return np.ravel(self.attributes[name].value).tolist() if name in self.attributes else []

    @property
    def is_table(self) -> bool:
        return "data.frame" in self.attribute("class")

    @property
    def members(self) -> list[tuple[str, "RObject"]]:
        """The named parts of a workspace, a list or a data frame."""
        if self.parsed.info.type.name != "VEC":
            return list(self._pairs(self.parsed))
        parts = (RObject(each, self.encoding) for each in self.parsed.value)
        return list(zip(map(str, self.attribute("names")), parts, strict=False))

    def _pairs(self, pairs: Any) -> Iterator[tuple[str, "RObject"]]:
        while pairs is not None and pairs.info.type.name == "LIST":
            name = RObject(pairs.tag, self.encoding).value
            first, pairs = pairs.value
            yield str(name), RObject(first, self.encoding)


def _factor(codes: Any, attributes: dict[str, Any]) -> pd.Categorical:
    """Read a factor. A level that is NA, as `addNA` makes, is a missing value."""
    levels = pd.Categorical(attributes["levels"], pd.Index(attributes["levels"]).dropna().unique())
    positions = np.nan_to_num(np.ma.filled(np.ma.asarray(codes, float), 0)).astype(int) - 1
    return levels.take(positions, allow_fill=True).set_ordered("ordered" in attributes["class"])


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
