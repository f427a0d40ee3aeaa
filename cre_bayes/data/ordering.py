"""Rows sorted by their values, so that no fold or random draw depends on the table's order."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from cre_bayes.data.study import Study


def in_order(study: Study, by_outcome: bool) -> Study:
    """Sort the cells by their covariates and design; and then, if asked, by their outcomes."""
    arrays = [study.x, study.cluster, study.treatment, study.weight, study.probabilities]
    if by_outcome:
        arrays += [*study.arrays.values(), *study.record.arrays.values()]
    columns = (column for each in arrays for column in np.atleast_2d(each.T))
    order = np.argsort(_ranks(columns, len(study)), kind="stable")
    without_x = replace(study, x=study.x[:, :0]).take(order)
    return replace(
        without_x,
        x=study.x.T.take(order, axis=1).T,  # which keeps each column contiguous
        position=order,
    )


def _ranks(columns: Iterable[np.ndarray], rows: int) -> np.ndarray:
    """Rank the rows lexicographically. Unlike `np.lexsort`, it stops once no two are tied."""
    key = np.zeros(rows, np.int64)
    size = 1
    for column in columns:
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        key = key * len(values) + codes
        size *= len(values)
        if size >= rows:
            key, distinct = pd.factorize(key, sort=True)
            if (size := len(distinct)) == rows:
                break
    return key
