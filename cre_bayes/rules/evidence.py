"""The discovery half, as the arrays that rule discovery sees."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cre_bayes.rules.rule import Columns


@dataclass(frozen=True)
class Evidence:
    """Trees are fitted to `pseudo_outcome`; rules are judged on the scores, `total / weight`."""

    columns: Columns  # the modifiers
    pseudo_outcome: np.ndarray
    count: np.ndarray  # rows in each cell
    mass: np.ndarray  # the same, weighted
    weight: np.ndarray
    total: np.ndarray
    within: np.ndarray  # variance of `total` that comes from inside the cell
    cluster: np.ndarray | None
    # `total` under each of so many posterior draws, in batches.
    draws: Callable[[int], Iterator[np.ndarray]] | None = None

    def __len__(self) -> int:
        return len(self.weight)
