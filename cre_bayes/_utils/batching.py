"""Choosing some of many draws or cells, and taking them a few at a time."""

import numpy as np

BATCH_VALUES = 200_000  # draws × cells held at once by a thread: few enough to stay in cache


def batches(draws: np.ndarray, cells: int) -> list[np.ndarray]:
    size = max(1, BATCH_VALUES // max(cells, 1))
    return [draws[start : start + size] for start in range(0, len(draws), size)]


def spaced(total: int, count: int) -> np.ndarray:
    """Choose `count` of `total` draws, evenly spaced, with repeats if there are too few."""
    return np.arange(count) * total // count
