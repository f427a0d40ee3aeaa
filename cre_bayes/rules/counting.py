"""The inner loops that NumPy does slowly on many rows."""

import numpy as np

from cre_bayes._utils.compiling import compiled


@compiled
def gather(
    cells: np.ndarray, first: np.ndarray, second: np.ndarray, third: np.ndarray
) -> np.ndarray:
    """Return some cells × their three values, as `tally` takes them."""
    found = np.empty((len(cells), 3))
    for i, cell in enumerate(cells):
        found[i, 0] = first[cell]
        found[i, 1] = second[cell]
        found[i, 2] = third[cell]
    return found


@compiled
def masked_sums(bits: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum each row of `values` over the cells that each column of packed `bits` marks.

    For every eight cells, the sums of all 256 subsets are tabulated once and then looked up.
    """
    found = np.zeros((bits.shape[1], len(values)))
    table = np.zeros((256, len(values)))
    for byte in range(len(bits)):
        for bit in range(8):
            cell = 8 * byte + 7 - bit
            known = 1 << bit
            for k in range(len(values)):
                table[known, k] = values[k, cell] if cell < values.shape[1] else 0.0
            for subset in range(1, known):
                for k in range(len(values)):
                    table[known + subset, k] = table[known, k] + table[subset, k]
        for mask in range(bits.shape[1]):
            subset = bits[byte, mask]
            for k in range(len(values)):
                found[mask, k] += table[subset, k]
    return found


@compiled
def tally(codes: np.ndarray, cells: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum three columns of some cells by their codes, as `bincount` would."""
    found = np.zeros((size, 3))
    for i, cell in enumerate(cells):
        for k in range(3):
            found[codes[cell], k] += values[i, k]
    return found.T


@compiled
def tally_each(codes: np.ndarray, cells: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Tally by each column of `codes`, as those columns × codes × the three values."""
    found = np.zeros((codes.shape[1], size, 3))
    for i, cell in enumerate(cells):
        for column in range(codes.shape[1]):
            for k in range(3):
                found[column, codes[cell, column], k] += values[i, k]
    return found


@compiled
def shared_bits(words: np.ndarray) -> np.ndarray:
    """Count the bits that each pair of rows of 64-bit words has in common."""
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
