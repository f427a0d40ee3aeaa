"""The covariates in each arm, as a paper's first table has them. No weights are used."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable

MOST_LEVELS = 30  # the commonest are listed


@dataclass(frozen=True)
class Characteristic:
    """One covariate. The last axis of each array runs over the controls and the treated."""

    variable: Variable
    missing: np.ndarray
    levels: np.ndarray  # the positions of those that are listed; none for a number
    values: np.ndarray  # the rows at each of those; or a number's mean and standard deviation


def describe_arms(study: Study) -> list[Characteristic] | None:
    if study.record.strata is not None:  # a cell is then a change, and a unit has many
        return None
    return list(_described(study))


def _described(study: Study) -> Iterator[Characteristic]:
    rows = np.array([study.count * (study.arm == arm) for arm in (0, 1)])
    for variable, values in study.described.items():
        is_missing = np.isnan(values)
        known = rows * ~is_missing if is_missing.any() else rows
        values = np.nan_to_num(values)
        if variable.levels:
            counts = np.transpose([np.bincount(values.astype(int), each) for each in known])
            commonest = np.argsort(-counts.sum(axis=1), kind="stable")[:MOST_LEVELS]
            levels = np.sort(commonest[counts[commonest].any(axis=1)])
            yield Characteristic(variable, rows @ is_missing, levels, counts[levels])
        else:
            yield Characteristic(variable, rows @ is_missing, np.empty(0), _moments(values, known))


def _moments(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    count = rows.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = rows @ values / count
        squares = [own @ (values - centre) ** 2 for own, centre in zip(rows, mean, strict=True)]
        return np.array([mean, np.sqrt(squares / (count - 1))])
