"""Finding each of many values among a few sorted points, faster than NumPy does."""

import numpy as np

from cre_bayes._utils.compiling import compiled


def points_below(points: np.ndarray | tuple[float, ...], values: np.ndarray) -> np.ndarray:
    """Count the points below each value, as `searchsorted` does; but 0 for a missing value."""
    return _points_below(np.array(points, float), np.require(values, float, ["C", "W"]))


@compiled
def _points_below(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Bisect without branches, which a processor could not predict."""
    found = np.zeros(len(values), np.int16)
    if len(points) == 0:
        return found
    for i in range(len(values)):
        start = 0
        length = len(points)
        while length > 1:
            half = length // 2
            start += half * (points[np.uint64(start + half - 1)] < values[i])
            length -= half
        found[i] = start + (points[np.uint64(start)] < values[i])
    return found
