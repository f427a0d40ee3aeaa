"""The draws of one forest, kept as trees rather than as a draws-by-rows matrix."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.scores.bart.binning import BinnedColumns, Binning
from cre_bayes.scores.bart.forest import HEAP, LEAF
from cre_bayes.scores.bart.kernels import storage


@dataclass(frozen=True)
class StoredForests:
    binning: Binning
    nodes: np.ndarray
    ends: np.ndarray  # 0, then where each draw's nodes end
    centre: float = 0.0

    @classmethod
    def join(cls, parts: list["StoredForests"]) -> "StoredForests":
        sizes = np.concatenate([np.diff(part.ends) for part in parts])
        nodes = np.concatenate(
            [part.nodes[: part.ends[-1]] for part in parts], dtype=storage.STORED
        )
        return cls(parts[0].binning, nodes, np.r_[0, np.cumsum(sizes)], parts[0].centre)

    def __getitem__(self, draws: np.ndarray) -> "StoredForests":
        sizes = np.diff(self.ends)[draws]
        ends = np.r_[0, np.cumsum(sizes)]
        positions = np.repeat(self.ends[draws] - ends[:-1], sizes) + np.arange(ends[-1])
        return replace(self, nodes=self.nodes[positions], ends=ends)

    def columns(self, x: np.ndarray) -> BinnedColumns:
        return self.binning.apply(x)

    def predict(self, columns: BinnedColumns, draws: np.ndarray) -> np.ndarray:
        """Predict the chosen draws at some rows' `columns`, as draws × rows."""
        rows = columns.codes.shape[1]
        out = np.full((len(draws), rows), self.centre, np.float32)
        scratch = np.empty(rows, np.uint8), np.empty(HEAP, np.int32), np.zeros(HEAP)
        bounds = np.column_stack([self.ends[draws], self.ends[draws + 1]])
        storage.add_forests(self.nodes, bounds, columns, scratch, out)
        return out

    def inclusion(self) -> np.ndarray:
        """Return the splits on each column, as draws × columns."""
        draws = len(self.ends) - 1
        width = len(self.binning.points)
        draw = np.repeat(np.arange(draws), np.diff(self.ends))
        column = self.nodes["column"][: self.ends[-1]]
        cells = (draw * width + column)[column != LEAF]
        return np.bincount(cells, minlength=draws * width).reshape(draws, width)
