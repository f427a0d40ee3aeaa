"""The rules' model at new rows."""

import numpy as np
import pandas as pd

from cre_bayes.data.cells import first_of_each, group
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.inference.decomposition import Decomposition
from cre_bayes.inference.estimates import check_interval
from cre_bayes.rules.rule import Rule, holds, variables_of


def masks_of(rules: list[Rule], frame: pd.DataFrame) -> np.ndarray:
    """Rows × a constant and the rules."""
    columns = encode_new((variable for rule in rules for variable in variables_of(rule)), frame)
    return np.column_stack([np.ones(len(frame), bool), *(holds(rule, columns) for rule in rules)])


def effects(fit: Decomposition, masks: np.ndarray) -> np.ndarray:
    return masks @ fit.estimates.value[1:]


def intervals(fit: Decomposition, masks: np.ndarray, interval: str, level: float) -> np.ndarray:
    check_interval(interval, level)
    pattern = group(masks.T)
    contrasts = np.pad(masks[first_of_each(pattern)].astype(float), [(0, 0), (1, 0)])
    return fit.estimates.limits(interval, level, contrasts)[:, pattern]
