"""R's data files, through their own reader."""

import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.sources.optional import optional
from cre_bayes.data.variables import VALUE_CODES
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.plain import without_missing
from cre_bayes.io.reading.r_objects import RObject
from cre_bayes.io.reading.sheets import choose, damage
from cre_bayes.io.reading.value_labels import labelled

SUFFIXES = (".rds", ".rdata", ".rda")
OTHER_CENSORING = {"left", "interval"}  # types of Surv whose columns would pass for the usual ones


class Column(NamedTuple):
    name: str
    values: Any
    source: RObject


def read_r(path: Path, options: Options) -> pd.DataFrame:
    rdata = optional("rdata", "files")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of classes such as a tibble's
        with damage("an R data file"):
            parsed = rdata.parser.parse_file(path, extension=path.suffix.lower())
            tables = _tables(
                RObject(parsed.object, options.encoding or parsed.extra.encoding), path
            )
        if not tables:
            raise DataError("it holds no data frame. Save one from R, with saveRDS.")
        chosen = tables[choose(list(tables), list(tables), options, "data frames")]
        columns = list(_columns(chosen))
        table = without_missing(_frame(columns, chosen), options)
        codes = {}
        for name, _, source in columns:
            table[name] = _without_declared_missing(table[name], source)
            if options.value_labels and (names := _value_labels(table[name], source)):
                table[name], codes[name] = labelled(table[name], names, False, options)
    for name in table.select_dtypes("datetime"):
        if (infinite := table[name].dt.year > 9_999).any():
            options.notify(f"In column {name!r}, {infinite.sum():,} infinite dates became missing.")
            table[name] = table[name].mask(infinite)
    table.attrs |= {VALUE_CODES: codes} if codes else {}
    return table


def _tables(content: RObject, path: Path) -> dict[str, RObject]:
    objects = [(path.stem, content)] if content.is_table else content.members
    return {name: each for name, each in objects if each.is_table}


def _columns(table: RObject, prefix: str = "") -> Iterator[Column]:
    """Yield a data frame's columns. One that holds several is split, and named as R prints it."""
    for own, source in table.members:
        name = prefix + own
        if source.is_table:
            yield from _columns(source, f"{name}.")
        elif "Surv" in source.attribute("class") and OTHER_CENSORING & {*source.attribute("type")}:
            raise DataError(
                f"column {name!r} holds {source.attribute('type')[0]}-censored times, and only "
                "right-censored ones can be analysed. Leave it out in R, and save the table again."
            )
        elif len(source.attribute("dim")) > 1:
            yield from _matrix_columns(name, source)
        else:
            yield Column(name, _values(name, source), source)


def _matrix_columns(name: str, source: RObject) -> Iterator[Column]:
    matrix = np.asanyarray(_values(name, source)).reshape(source.attribute("dim")[0], -1, order="F")
    names = (
        source.attributes["dimnames"].parsed.value[1] if "dimnames" in source.attributes else None
    )
    titles = None if names is None else RObject(names, source.encoding).value
    width = matrix.shape[1]
    if titles is None or len(titles) != width:
        titles = range(1, width + 1)
    for title, values in zip(titles, matrix.T, strict=True):
        yield Column(name if width == 1 else f"{name}.{title}", values, source)


def _values(name: str, source: RObject) -> Any:
    try:
        values = source.value
    except (ValueError, TypeError, LookupError, NotImplementedError) as error:
        raise _unreadable(name, source) from error
    return values.to_numpy() if hasattr(values, "dims") else values  # an xarray, if it has names


def _unreadable(name: str, source: RObject) -> DataError:
    kind = next(iter(source.attribute("class")), "list")
    return DataError(
        f"column {name!r} is an R {kind}, which is not read. Make it a plain vector in R, or leave "
        "it out, and save the table again."
    )


def _frame(columns: list[Column], table: RObject) -> pd.DataFrame:
    if repeated := [name for name, n in Counter(each.name for each in columns).items() if n > 1]:
        raise DataError(f"several columns are called {repeated[0]!r}. Give each a name of its own.")
    construct = optional("rdata", "files").conversion.DEFAULT_CLASS_MAP["data.frame"]
    row_names = {"row.names": table.attributes["row.names"].value}
    rows = len(construct({}, row_names))
    for name, values, source in columns:
        if isinstance(values, dict) or len(values) != rows:
            raise _unreadable(name, source)
    with damage("an R data file"):
        frame = construct({each.name: each.values for each in columns}, row_names)
    return frame.reset_index(drop=frame.index.dtype.kind in "iu", names="Unnamed: 0")


def _without_declared_missing(column: pd.Series, source: RObject) -> pd.Series:
    """Blank the codes that SPSS counts as missing, which haven can keep."""
    if codes := source.attribute("na_values"):
        column = column.mask(column.isin(codes))
    if ends := source.attribute("na_range"):
        column = column.mask(column.between(*ends))
    return column


def _value_labels(column: pd.Series, source: RObject) -> dict[Any, str]:
    if "labels" not in source.attributes or isinstance(column.dtype, pd.CategoricalDtype):
        return {}
    names = source.attributes["labels"].attribute("names")
    return dict(zip(source.attribute("labels"), map(str, names), strict=False))
