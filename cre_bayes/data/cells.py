"""Rows that differ only in their outcome, collapsed to a count, a mean and a sum of squares."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cre_bayes.data.study import Study


def group(columns: Iterable[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of values, in order of first appearance."""
    key = np.zeros(1, np.int64)
    size = 1
    for column in columns:
        codes, values = pd.factorize(column)
        if size * (len(values) + 1) >= 2**62:
            key = pd.factorize(key)[0]
            size = int(key.max()) + 1
        key = key * (len(values) + 1) + codes + 1
        size = size * (len(values) + 1)
    return pd.factorize(key)[0]


def first_of_each(groups: np.ndarray) -> np.ndarray:
    """Return where each group first appears, for groups that are numbered in that order."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))


def collapse(study: Study) -> Study:
    shared = (v for k, v in study.arrays.items() if k not in ("outcome", "spread", "count"))
    cell = group(column for values in shared for column in np.atleast_2d(values.T))
    count = np.bincount(cell, study.count)
    mean = np.bincount(cell, study.count * study.outcome) / count
    spread = np.bincount(cell, study.spread + study.count * (study.outcome - mean[cell]) ** 2)
    return replace(study.take(first_of_each(cell)), outcome=mean, spread=spread, count=count)
