"""Covariates in the forms that models take."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cre_bayes.data.variables import Variable

LEVELS_A_COLUMN = 60  # with one code for all other levels, as many as a subset split takes


@dataclass(frozen=True)
class Dense:
    """For any scikit-learn model: levels one-hot, and missing values filled in and flagged."""

    variables: Sequence[Variable]
    fills: np.ndarray
    flagged: np.ndarray
    centres: np.ndarray

    @classmethod
    def learn(cls, variables: Sequence[Variable], x: np.ndarray) -> "Dense":
        fills = np.array([_median(column) for column in x.T])
        # Single precision cannot tell apart values that are large and close, such as time stamps.
        close = np.abs(fills) > 1e3 * np.where(np.isnan(x), fills, x).std(axis=0)
        plain = np.array([not variable.levels for variable in variables])
        return cls(variables, fills, np.isnan(x).any(axis=0), np.where(close & plain, fills, 0.0))

    def apply(self, x: np.ndarray) -> np.ndarray:
        columns = []
        for j, variable in enumerate(self.variables):
            values, missing = x[:, j], np.isnan(x[:, j])
            if variable.unordered and len(variable.levels) > 2:
                columns += [values == level for level in range(len(variable.levels))]
            else:
                columns.append(np.where(missing, self.fills[j], values) - self.centres[j])
            if self.flagged[j]:
                columns.append(missing)
        return np.stack(columns, axis=1, dtype=np.float32, casting="unsafe")


def for_trees(
    variables: Sequence[Variable], x: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """BART's matrix, which columns are categories, and the variable that each comes from."""
    columns, sources = [], []
    for j, variable in enumerate(variables):
        if variable.unordered and len(variable.levels) > LEVELS_A_COLUMN:
            for start in range(0, len(variable.levels), LEVELS_A_COLUMN):
                outside = (x[:, j] < start) | (x[:, j] >= start + LEVELS_A_COLUMN)
                columns.append(np.where(outside, -1.0, x[:, j]))
                sources.append(j)
        else:
            columns.append(x[:, j])
            sources.append(j)
    matrix = x if len(columns) == len(variables) else np.column_stack(columns)
    return matrix, np.array([variables[j].unordered for j in sources]), np.array(sources)


def without_missing(x: np.ndarray) -> np.ndarray:
    """For PyMC-BART's sampler: missing becomes a lowest value, which one split sets apart."""
    lowest = np.where(np.isnan(x), np.inf, x).min(axis=0)
    return np.where(np.isnan(x), np.where(np.isinf(lowest), 0.0, lowest - 1), x)


def _median(values: np.ndarray) -> float:
    observed = values[~np.isnan(values)]
    return float(np.median(observed)) if len(observed) else 0.0
