"""The covariates in each arm, as a paper's first table has them. No weights are used."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable

MOST_LEVELS = 30  # the commonest are listed
FEW_VALUES = 5  # a number with no more is counted at each
SKEWED = 1  # the skewness from which a mean misleads, and quartiles are given


@dataclass(frozen=True)
class Characteristic:
    """One covariate. The last axis of each array runs over the controls and the treated."""

    variable: Variable
    missing: np.ndarray
    levels: np.ndarray  # the positions of those that are listed; none for a number
    values: np.ndarray  # the rows at each of those; or a number's mean and standard deviation
    quartiles: np.ndarray | None = None  # of a skewed number
    frequencies: dict[str, np.ndarray] | None = None  # the rows at each of a number's few values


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
            moments = _moments(values, known)
            shape = _shape(variable, values, known) if variable.kind == "number" else {}
            yield Characteristic(variable, rows @ is_missing, np.empty(0), moments, **shape)


def _shape(variable: Variable, values: np.ndarray, rows: np.ndarray) -> dict[str, Any]:
    """Describe a number further, if its mean and standard deviation would not do."""
    distinct, which = np.unique(values, return_inverse=True)
    counts = np.transpose([np.bincount(which, each) for each in rows])
    distinct, counts = distinct[counts.any(axis=1)], counts[counts.any(axis=1)]
    if len(distinct) <= FEW_VALUES:
        return {"frequencies": dict(zip(map(variable.show, distinct), counts, strict=True))}
    share = counts.sum(axis=1) / counts.sum()
    centred = distinct - share @ distinct
    if abs(share @ centred**3) <= SKEWED * (share @ centred**2) ** 1.5:
        return {}
    return {"quartiles": np.transpose([_quartiles(distinct, each) for each in counts.T])}


def _quartiles(distinct: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Interpolate as pandas and R do, without repeating each value for its count."""
    if not counts.any():
        return np.full(3, np.nan)
    place = (counts.sum() - 1) * np.array([0.25, 0.5, 0.75])
    ends = np.searchsorted(np.cumsum(counts), [np.floor(place), np.ceil(place)], "right")
    below, above = distinct[ends]
    return below + (above - below) * (place % 1)


def _moments(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    count = rows.sum(axis=1)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = rows @ values / count
        squares = [own @ (values - centre) ** 2 for own, centre in zip(rows, mean, strict=True)]
        return np.array([mean, np.sqrt(squares / (count - 1))])
