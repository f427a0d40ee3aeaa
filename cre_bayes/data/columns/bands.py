"""A protocol's own bands of a variable. They are kept as text: `age cut at 55, 70`."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.variables import UNSEEN, Variable, label

CUT_AT = " cut at "


def bands_text(name: Hashable, cuts: Any) -> str:
    if cuts is None:
        return str(name)
    listed = [cuts] if isinstance(cuts, str) or not isinstance(cuts, Iterable) else cuts
    return f"{name}{CUT_AT}{', '.join(map(label, listed))}"


def split_bands(text: str) -> tuple[str, str | None]:
    """Return the name and the cuts; or a condition whole, even if a name in it has those words."""
    name, found, cuts = text.rpartition(CUT_AT)
    is_condition = re.search(r"[=<>]| in \{| is (not )?missing", cuts)
    return (name, cuts) if found and not is_condition else (text, None)


def read_cuts(variable: Variable, text: str) -> list[float]:
    """Return the cuts in order, encoded as the variable's values are."""
    name = variable.name
    if variable.unordered:
        raise DataError(
            f"The levels of {name!r} have no order, so it cannot be cut into bands. Name it with "
            "no cuts, for a row for each level; or make it an ordered category."
        )
    problem = (
        f"{name!r} cannot be cut at {text!r}. List values like its own, each the top of a band; "
        "or give None, for no cuts."
    )
    try:
        cuts = variable.encode(pd.Series([each.strip() for each in text.split(",")], name=name))
    except DataError:
        raise DataError(problem) from None
    if not np.isfinite(cuts).all() or (variable.levels and UNSEEN in cuts):
        raise DataError(problem)
    return np.unique(cuts).tolist()
