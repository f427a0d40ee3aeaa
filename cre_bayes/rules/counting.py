"""The inner loops that NumPy does slowly on many rows."""

import numpy as np

from cre_bayes.compiling import compiled


def cuts_below(cuts: np.ndarray | tuple[float, ...], values: np.ndarray) -> np.ndarray:
    """As `searchsorted`, whose branches a processor cannot guess; 0 for a missing value."""
    return _cuts_below(np.array(cuts, float), np.require(values, float, ["C", "W"]))


@compiled
def _cuts_below(cuts: np.ndarray, values: np.ndarray) -> np.ndarray:
    found = np.empty(len(values), np.int16)
    for i in range(len(values)):
        below = 0
        for j in range(len(cuts)):
            below += cuts[j] < values[i]
        found[i] = below
    return found


@compiled
def tally(codes: np.ndarray, cells: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """As `bincount` of some cells' codes, weighted by each of three columns of theirs."""
    found = np.zeros((size, 3))
    for i, cell in enumerate(cells):
        for k in range(3):
            found[codes[cell], k] += values[i, k]
    return found.T


@compiled
def shared_bits(words: np.ndarray) -> np.ndarray:
    """For each pair of rows of 64-bit words, how many bits both have."""
    found = np.empty((len(words), len(words)))
    for i in range(len(words)):
        for j in range(i + 1):
            count = 0
            for k in range(words.shape[1]):
                both = words[i, k] & words[j, k]
                while both:  # the compiler knows this loop for one instruction
                    both &= both - np.uint64(1)
                    count += 1
            found[i, j] = found[j, i] = count
    return found
