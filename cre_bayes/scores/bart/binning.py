"""Covariates as one byte a value, which is all that the trees see of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

MISSING = 255
MAX_BINS = 254
FEWEST_IN_BIN = 20  # rows, in a tail that is cut finer
MOST_HALVINGS = 6
MAX_LEVELS = 61  # a subset of the levels, with one more for "missing", is the bits of an int64


class BinnedColumns(NamedTuple):
    """Binned covariates, one column to a row of `codes`, and the splits that each allows."""

    codes: np.ndarray
    bins: np.ndarray
    categorical: np.ndarray
    rules: np.ndarray  # how many different splits there are


class RowsByCode(NamedTuple):
    """Each column's rows in order of code, so that moving a threshold visits only those between."""

    rows: np.ndarray  # columns × rows
    ends: np.ndarray  # columns × codes: where each code's rows end


def rank(codes: np.ndarray) -> RowsByCode:
    rows = np.empty(codes.shape, np.uint32)
    for order, column in zip(rows, codes, strict=True):
        order[:] = np.argsort(column, kind="stable")
    return RowsByCode(
        rows, np.cumsum([np.bincount(each, minlength=MISSING + 1) for each in codes], 1)
    )


@dataclass(frozen=True)
class Binning:
    """For each column, its cut points or its levels."""

    points: list[np.ndarray]
    categorical: np.ndarray
    has_missing: np.ndarray

    @classmethod
    def learn(cls, x: np.ndarray, categorical: np.ndarray) -> "Binning":
        has_missing = np.isnan(x).any(axis=0)
        points = []
        unordered = []
        for column, wanted in zip(x.T, categorical, strict=True):
            observed = np.sort(column[~np.isnan(column)])
            values = observed[np.diff(observed, prepend=-np.inf) > 0]
            # Two levels have one split either way, and a threshold is quicker to apply.
            unordered.append(bool(wanted) and len(values) > 2)
            if unordered[-1] and len(values) > MAX_LEVELS:
                raise ValueError(
                    f"A categorical column of a BART variable has {len(values)} levels, and "
                    f"backfitting takes {MAX_LEVELS}. Spread them over several columns."
                )
            points.append(values if unordered[-1] else _cut_points(observed, values))
        return cls(points, np.array(unordered), has_missing)

    def apply(self, x: np.ndarray) -> BinnedColumns:
        codes = np.empty(x.shape[::-1], np.uint8)
        for j, points in enumerate(self.points):
            codes[j] = np.searchsorted(points, x[:, j])
            if self.categorical[j]:
                codes[j, ~np.isin(x[:, j], points)] = len(points)
            else:
                codes[j, np.isnan(x[:, j])] = MISSING
        return BinnedColumns(codes, self.bins, self.categorical, self.rules)

    @cached_property
    def bins(self) -> np.ndarray:
        sizes = np.array([len(points) for points in self.points], np.int64)
        return sizes + np.where(self.categorical, self.has_missing, 1)

    @cached_property
    def rules(self) -> np.ndarray:
        subsets = 2 ** np.where(self.categorical, self.bins, 1) - 2
        thresholds = np.where(self.has_missing, 2 * self.bins - 1, np.maximum(self.bins - 1, 1))
        return np.where(self.categorical, subsets, thresholds)

    def meaning(self, column: int, rule: int) -> tuple[float, tuple[float, ...], bool]:
        """Return what a rule sends left: values up to a cut or levels, and missing values."""
        points = self.points[column]
        bins = int(self.bins[column])
        if self.categorical[column]:
            levels = tuple(v for k, v in enumerate(points.tolist()) if (rule + 1) >> k & 1)
            return -np.inf, levels, bool((rule + 1) >> len(points) & 1)
        code = rule % bins
        return float(points[code]) if code < len(points) else np.inf, (), rule >= bins


def _cut_points(observed: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Place cuts near quantiles, given the observed values in order and the distinct ones."""
    midpoints = values[:-1] / 2 + values[1:] / 2
    if len(values) <= MAX_BINS:
        return midpoints
    quantiles = observed[(_shares(len(observed)) * (len(observed) - 1)).astype(int)]
    below = np.searchsorted(values, quantiles).clip(max=len(midpoints) - 1)
    return midpoints[np.unique(below)]


def _shares(rows: int) -> np.ndarray:
    """Return the share of the rows below each cut: even steps, which halve in the tails.

    A tail's bin is the widest by far. On many rows, a model that is flat there leaves confounding.
    """
    halvings = int(np.clip(np.log2(rows / (MAX_BINS * FEWEST_IN_BIN)), 0, MOST_HALVINGS))
    bins = MAX_BINS - 2 * halvings
    tail = 0.5 ** np.arange(1, halvings + 1) / bins
    return np.r_[tail[::-1], np.arange(1, bins) / bins, 1 - tail]
