"""Codes that a file gives labels to, as those of Stata, SPSS and R do."""

from typing import Any

import pandas as pd

from cre_bayes._utils.exceptions import option
from cre_bayes.data.variables import label
from cre_bayes.io.reading.options import Options


def labelled(
    column: pd.Series, names: dict[Any, str], ordinal: bool, options: Options
) -> tuple[pd.Series, dict[str, str]]:
    """Return the column as its labels if every value has one, and then each label's code."""
    absent = [code for code, name in names.items() if name.strip().lower() in options.missing_words]
    column = column.mask(column.isin(absent))
    used = {code: names[code] for code in sorted(column.dropna().unique()) if code in names}
    if len(set(used.values())) == column.nunique():
        levels = pd.CategoricalDtype(list(used.values()), ordered=True) if ordinal else "category"
        return column.map(used).astype(levels), {name: label(code) for code, name in used.items()}
    if listed := ", ".join(f"{code} = {name}" for code, name in used.items()):
        options.notify(
            f"Column {column.name!r} keeps its numbers, as not all have a label of their own. "
            f"If any of these means missing, list it in " + option("missing") + f": {listed}."
        )
    return column, {}
