"""The columns that PyMC-BART's sampler is given, and the trees that it grows on them."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.scores.bart.compat import Heap


@dataclass(frozen=True)
class Recoding:
    """Columns that PyMC-BART splits cleanly and repeatably.

    It takes no missing values, so they become the lowest. Its rule for categories does not repeat
    under a seed, so each level gets a column. It jitters whole numbers, so they are shifted.
    """

    fills: np.ndarray  # for each covariate
    sources: np.ndarray  # the covariate of each column
    levels: np.ndarray  # that each column marks, or NaN
    shifts: np.ndarray

    @classmethod
    def learn(cls, x: np.ndarray, categorical: np.ndarray) -> "Recoding":
        lowest = np.where(np.isnan(x), np.inf, x).min(axis=0)
        fills = np.where(np.isinf(lowest), 0.0, lowest - 1)
        columns = []
        for j, column in enumerate(np.where(np.isnan(x), fills, x).T):
            levels = np.unique(column)
            columns += [
                (j, at) for at in (levels if categorical[j] and len(levels) > 2 else [np.nan])
            ]
        sources, marked = map(np.array, zip(*columns, strict=True))
        plain = cls(fills, sources, marked, np.zeros(len(sources)))
        return replace(plain, shifts=0.25 * (plain.apply(x) % 1 == 0).all(axis=0))

    def apply(self, x: np.ndarray) -> np.ndarray:
        values = np.where(np.isnan(x), self.fills, x)[:, self.sources]
        return np.where(np.isnan(self.levels), values, values == self.levels) + self.shifts


@dataclass(frozen=True)
class ParticleForests:
    recoding: Recoding
    forests: list[list[Heap]]  # by draw

    @classmethod
    def join(cls, parts: list["ParticleForests"]) -> "ParticleForests":
        return cls(parts[0].recoding, [forest for part in parts for forest in part.forests])

    def columns(self, x: np.ndarray) -> np.ndarray:
        return np.asfortranarray(self.recoding.apply(x))

    def predict(self, columns: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Predict the chosen draws at some rows' `columns`, as draws × rows."""
        out = np.zeros((len(draws), len(columns)))
        for row, draw in zip(out, draws, strict=True):
            for tree in self.forests[draw]:
                row += _below(tree, 0, columns)
        return out

    def inclusion(self) -> np.ndarray:
        """Return the splits on each covariate, as draws × covariates."""
        recoding = self.recoding
        split = (
            [j for tree in trees for j, _ in tree.values() if j >= 0] for trees in self.forests
        )
        return np.array(
            [np.bincount(recoding.sources[each], minlength=len(recoding.fills)) for each in split]
        )


def _below(tree: Heap, node: int, columns: np.ndarray) -> np.ndarray | float:
    column, value = tree[node]
    if column < 0:
        return value
    left, right = (_below(tree, 2 * node + side, columns) for side in (1, 2))
    return np.where(columns[:, column] <= value, left, right)
