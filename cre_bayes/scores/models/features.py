"""Covariates in the forms that models take."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cre_bayes._utils.numerics import ROUNDING, SOLVED
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable

LEVELS_A_COLUMN = 60  # with one code for all other levels, as many as a subset split takes
FEW_LEVELS = 10  # a category with more has partially pooled intercepts, on a scale of their own


@dataclass(frozen=True)
class Features:
    """Encodes rows of covariates for scikit-learn, for BART's trees and for a linear model."""

    variables: Sequence[Variable]
    fills: np.ndarray
    flagged: np.ndarray
    centres: np.ndarray
    units: np.ndarray
    fixed_effect: int | None  # the covariate that is also the cluster
    # For a many-level category, levels × means. The last row is for missing and unseen levels.
    level_means: dict[int, np.ndarray] = field(default_factory=dict)

    @classmethod
    def learn(cls, study: Study) -> "Features":
        variables = study.about.variables
        x = study.x
        fills = np.array([_median(column) for column in x.T])
        # Single precision cannot tell apart values that are large and close, such as time stamps.
        spread = np.array(
            [np.where(np.isnan(c), fill, c).std() for c, fill in zip(x.T, fills, strict=True)]
        )
        close = np.abs(fills) > 1e3 * spread
        # Nor can it square very large or very small ones.
        units = np.where((spread > 1e12) | ((spread > 0) & (spread < ROUNDING)), spread, 1.0)
        centres = np.where(close & [not variable.levels for variable in variables], fills, 0.0)
        bare = cls(
            variables, fills, np.isnan(x).any(axis=0), centres, units, study.about.fixed_effect
        )
        return replace(bare, level_means={j: bare._mundlak_means(study, j) for j in bare.pooled})

    @cached_property
    def pooled(self) -> list[int]:
        """The covariates that have an intercept for each level."""
        many = [v.unordered and len(v.levels) > FEW_LEVELS for v in self.variables]
        return [j for j in range(len(many)) if many[j] or j == self.fixed_effect]

    def dense(self, x: np.ndarray) -> np.ndarray:
        """Encode for any model: levels one-hot, and missing values filled in and flagged.

        Folds go by cluster, so a cluster is described by its means and not by its level.
        """
        return _stacked([c for j in range(x.shape[1]) for c in self._columns(x, j)], len(x))

    def dense_with_blocks(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `linear` with many-level categories one-hot after it, and each column's block."""
        pooled = [j for j in self.pooled if j != self.fixed_effect]
        blocks = [self.linear(x), *(_stacked(list(self._columns(x, j)), len(x)) for j in pooled)]
        return np.hstack(blocks), np.repeat(range(len(blocks)), [b.shape[1] for b in blocks])

    def plain(self, x: np.ndarray) -> np.ndarray:
        """Return the dense columns of the covariates that are not pooled."""
        kept = [j for j in range(x.shape[1]) if j not in self.pooled]
        return _stacked([column for j in kept for column in self._columns(x, j)], len(x))

    def linear(self, x: np.ndarray) -> np.ndarray:
        """Return the columns that get a slope: the plain ones, and the means by level."""
        return np.hstack([self.plain(x), *(self._means(x, j) for j in self.pooled)])

    @property
    def linear_sources(self) -> np.ndarray:
        """The variable behind each column of `linear`."""
        none = np.empty((0, len(self.variables)))
        kept = [j for j in range(len(self.variables)) if j not in self.pooled]
        plain = [j for j in kept for _ in self._columns(none, j)]
        return np.array(plain + [j for j in self.pooled for _ in self.level_means[j].T], int)

    def bends(self, x: np.ndarray) -> np.ndarray:
        """Return each number's distance from its median, standardised."""
        numbers = [j for j, v in enumerate(self.variables) if not v.unordered]
        columns = _stacked(
            [np.nan_to_num(np.abs(x[:, j] - self.fills[j])) / self.units[j] for j in numbers],
            len(x),
        )
        return Scaler.learn(columns, np.ones(len(x))).apply(columns) if numbers else columns

    def levels(self, x: np.ndarray, j: int) -> np.ndarray:
        """Return each row's level of a category. Missing is one more level."""
        return np.where(x[:, j] >= 0, x[:, j], len(self.variables[j].levels)).astype(np.int32)

    def filled(self, x: np.ndarray) -> np.ndarray:
        """Put the median for a missing number that the fit never met, which no tree has placed."""
        is_ordered = np.array([not variable.unordered for variable in self.variables])
        return np.where(np.isnan(x) & is_ordered & ~self.flagged, self.fills, x)

    def for_trees(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return BART's matrix, which columns are categories, and each one's variable."""
        columns = []
        sources = []
        for j, variable in enumerate(self.variables):
            if j == self.fixed_effect:
                own = [self._means(x, j)[:, 0]]
            elif variable.unordered and len(variable.levels) > LEVELS_A_COLUMN:
                starts = range(0, len(variable.levels), LEVELS_A_COLUMN)
                outside = ((x[:, j] < at) | (x[:, j] >= at + LEVELS_A_COLUMN) for at in starts)
                own = [np.where(each, -1.0, x[:, j]) for each in outside]
            else:
                own = [x[:, j]]
            columns += own
            sources += [j] * len(own)
        unchanged = len(columns) == x.shape[1] and self.fixed_effect is None
        categorical = [self.variables[j].unordered and j != self.fixed_effect for j in sources]
        matrix = x if unchanged else np.column_stack(columns)
        return matrix, np.array(categorical), np.array(sources)

    def _columns(self, x: np.ndarray, j: int) -> Iterator[np.ndarray]:
        variable = self.variables[j]
        values = x[:, j]
        missing = np.isnan(x[:, j])
        if j == self.fixed_effect:
            yield from self._means(x, j).T
        elif variable.unordered and len(variable.levels) > 2:
            yield from (values == level for level in range(len(variable.levels)))
        else:
            yield (np.where(missing, self.fills[j], values) - self.centres[j]) / self.units[j]
        if self.flagged[j]:
            yield missing

    def _means(self, x: np.ndarray, j: int) -> np.ndarray:
        return self.level_means[j][self.levels(x, j)]

    def _mundlak_means(self, study: Study, j: int) -> np.ndarray:
        """Return each level's share treated, and for a cluster its covariates' means too.

        Pooled intercepts are shrunk, and so leave part of a level's confounding in. With these
        means beside them, a linear model gives the fixed-effects estimate (Mundlak 1978).
        """
        level = self.levels(study.x, j)
        size = len(self.variables[j].levels) + 1
        mass = study.mass * study.in_arms
        total = np.bincount(level, mass, size)

        def means(values: np.ndarray) -> np.ndarray:
            overall = np.full(size, np.average(values, weights=mass))
            return np.divide(
                np.bincount(level, mass * values, size), total, overall, where=total > 0
            )

        # A known propensity needs no adjustment, and a share would reveal a row's own treatment.
        known = study.about.roles.propensity is not None
        # Of several arms, all but the control count as treated.
        treated = study.treatment if len(study.arms) < 3 else (study.arm > 0).astype(float)
        share = means(study.propensity if known else treated)
        if np.allclose(share[level][mass > 0], treated[mass > 0], SOLVED, 0):
            # It would stand in for the treatment.
            share = np.zeros(size)
        others = list(self.plain(study.x).T) if j == self.fixed_effect else []
        return _stacked([share, *map(means, others)], size)


@dataclass(frozen=True)
class Scaler:
    """Standardises columns. New rows are held to the range seen, so a slope cannot run away."""

    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    scale: np.ndarray

    @classmethod
    def learn(cls, x: np.ndarray, weight: np.ndarray) -> "Scaler":
        low = x.min(axis=0)
        high = x.max(axis=0)
        share = weight / weight.sum()
        mean = np.array([share @ column for column in x.T])
        deviation = np.sqrt([share @ (c - m) ** 2 for c, m in zip(x.T, mean, strict=True)])
        scale = np.where(deviation > ROUNDING * np.abs(mean), deviation, np.inf)
        return cls(low, high, mean.astype(x.dtype), scale.astype(x.dtype))

    def apply(self, x: np.ndarray) -> np.ndarray:
        scaled = x.clip(self.low, self.high)
        scaled -= self.mean
        scaled /= self.scale
        return scaled


def _stacked(columns: list[np.ndarray], rows: int) -> np.ndarray:
    if not columns:
        return np.empty((rows, 0), np.float32)
    return np.stack(columns, dtype=np.float32, casting="unsafe").T


def _median(values: np.ndarray) -> float:
    observed = values[~np.isnan(values)]
    return float(np.median(observed)) if len(observed) else 0.0
