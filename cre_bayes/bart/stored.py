"""The draws of one forest, kept as trees rather than as a draws-by-rows matrix."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.bart.binning import Binning, Columns
from cre_bayes.bart.forest import HEAP, Forest
from cre_bayes.bart.kernels import storage


def snapshot(forest: Forest) -> np.ndarray:
    stored = np.empty(len(forest.nodes) + 2 * int(forest.hyper["splits"][0]), storage.STORED)
    storage.pack(forest, stored)
    return stored


@dataclass(frozen=True)
class StoredForests:
    binning: Binning
    draws: list[np.ndarray]

    def predict(self, columns: Columns, draws: np.ndarray) -> np.ndarray:
        """The chosen draws at rows binned by `self.binning`, as draws × rows."""
        rows = columns.codes.shape[1]
        out = np.zeros((len(draws), rows))
        paths, leaves, values = (
            np.empty((2, rows), np.uint8),
            np.empty(HEAP, np.uint8),
            np.zeros(HEAP),
        )
        for draw, row in zip(draws, out, strict=True):
            storage.add_forest(self.draws[draw], columns, paths, leaves, values, row)
        return out
