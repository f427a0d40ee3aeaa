"""Columns that leave nothing to guess, typed at once. Most are, and examining one is far slower."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cre_bayes.io.reading.grid import Cells
from cre_bayes.io.reading.numbers import CODE, lists_choices
from cre_bayes.io.reading.options import Options
from cre_bayes.io.reading.spellings import MISSING, MISSING_NUMBER

BLANKS = ["", "NA", "NaN", "nan"]
HEAD = 200
MOST_WORDS = 5_000
TEXT = pd.Series([""]).dtype  # whichever type this pandas gives text
# With other than three digits after it, or no group before it, a mark is no thousands separator.
_PROOF = re.compile(r"^-?(?:\d*([.,])(?:\d\d?|\d{4,})|(?:0?|\d{4,})([.,])\d+)$", re.M)
_WORD = re.compile(r"(?![A-Za-z]{3,9} \d\d?,? \d{4})[A-Za-z]+(?:[ _./-]?[A-Za-z\d]+)*+")
_NO_LABELS = (MISSING | MISSING_NUMBER | {"inf", "infinity", "true", "false"}) - {""}
_BLANKS = pa.array(BLANKS)


def quickly(column: Cells, options: Options) -> tuple[Any, set[str]] | None:
    """Return the values and the decimal mark that they prove, unless they need examining."""
    if column.stored or column.name in options.text:
        return None
    if column.numbers is not None:
        return column.numbers, set()
    head = set(column.text[:HEAD].to_pylist()).difference(BLANKS)
    if proof := _PROOF.search("\n".join(sorted(head))):
        mark = proof[1] if proof[1] else proof[2]
        doubt = options.decimal not in (None, mark) or lists_choices(head)
        return None if doubt else _decimals(column.text, mark)
    if head and head.pop()[0].isalpha():
        return _words(column.text, options)
    return _integers(column.text)


def _without_blanks(text: Any) -> Any:
    return _null_where(pc.is_in(text, _BLANKS), text)


def _null_where(blank: Any, text: Any) -> Any:
    """Make some cells null. Before pyarrow 24, `if_else` corrupts sliced text (Arrow GH-49410)."""
    if not pc.any(blank).as_py():
        return text
    return text.take(pa.array(np.arange(len(text)), mask=blank.to_numpy()))


def _integers(text: Any) -> tuple[np.ndarray, set[str]] | None:
    """Read integers written as Python writes them, which rules out codes such as 007."""
    with suppress(pa.ArrowInvalid):
        values = pc.cast(text := _without_blanks(text), pa.int64())
        if values.cast(pa.string()).equals(text) and values.null_count < len(values):
            numbers = np.array(values.to_numpy())
            return (numbers, set()) if np.nanmax(np.abs(numbers)) < 1e18 else None
    return None


def _decimals(text: Any, mark: str) -> tuple[np.ndarray, set[str]] | None:
    text = _without_blanks(text)
    if mark == ",":
        if pc.any(pc.match_substring(text, ".")).as_py():
            return None
        text = pc.replace_substring(text, ",", ".")
    with suppress(pa.ArrowInvalid):
        values = np.array(pc.cast(text, pa.float64()).to_numpy())
        whole = pc.unique(text.filter(np.floor(values) == values)).to_pylist()
        if not re.search(f"^({CODE})$", "\n".join(whole), re.M):
            return values, {mark}
    return None


def _words(text: Any, options: Options) -> tuple[Any, set[str]] | None:
    if len(distinct := pc.unique(text)) > MOST_WORDS:
        return None
    words = set(distinct.to_pylist()) - {""}
    folded = {word.lower() for word in words}
    if len(folded) < len(words) or folded & (_NO_LABELS | options.missing_words):
        return None
    if not all(map(_WORD.fullmatch, words)):
        return None
    if len(words) < len(distinct):
        text = _null_where(pc.equal(text, ""), text)
    if hasattr(TEXT, "__from_arrow__"):
        return TEXT.__from_arrow__(text), set()
    values = text.to_pandas().to_numpy(copy=True)
    values[pd.isna(values)] = np.nan
    return values, set()
