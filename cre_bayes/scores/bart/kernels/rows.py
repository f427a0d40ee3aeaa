"""Passes over the rows. Nearly all of the sampler's time is spent here.

Each pass compares and selects rather than indexes, so that it compiles to vector instructions,
and handles four leaves at once, which is a whole tree nine times in ten. Rows are in single
precision, which fits twice as many in an instruction; sums move to double after each block.
"""

from typing import Any

import numpy as np

from cre_bayes.scores.bart.binning import MISSING, BinnedColumns
from cre_bayes.scores.bart.kernels import row_kernel

Array = np.ndarray

BLOCK = 4_096
ZERO: Any = np.float32(0)


@row_kernel
def route(columns: BinnedColumns, column: int, rule: int, node: int, leaf_of: Array) -> None:
    """Send the rows at `node`, or at its two leaves, to the child that the split gives them.

    For a category, `rule + 1` is the set of levels that go left, as bits. Otherwise codes up to
    `rule` go left; rules past the last bin start again, with the missing code going left too.
    """
    codes = columns.codes[column]
    bins = columns.bins[column]
    here = np.uint8(node)
    left = np.uint8(2 * node)
    right = np.uint8(2 * node + 1)
    if columns.categorical[column]:
        for i in range(len(codes)):
            child = left if has_bit(rule + 1, codes[i]) else right
            at = leaf_of[i]
            leaf_of[i] = child if (at == here) | (at == left) | (at == right) else at
    else:
        wrap = np.uint8(rule >= bins)  # adding 1 turns the missing code, 255, into 0
        cut = np.uint8(rule - bins + 1 if wrap else rule)
        for i in range(len(codes)):
            child = left if np.uint8(codes[i] + wrap) <= cut else right
            at = leaf_of[i]
            leaf_of[i] = child if (at == here) | (at == left) | (at == right) else at


@row_kernel
def goes_left(columns: BinnedColumns, column: int, rule: int, row: int) -> bool:
    """Say whether a rule sends one row to the left."""
    code: Any = np.int64(columns.codes[column, row])
    bins = columns.bins[column]
    if columns.categorical[column]:
        return ((rule + 1) >> code) & 1 == 1
    return code <= rule if rule < bins else code <= rule - bins or code == MISSING


@row_kernel
def has_bit(bits: int, position: int) -> bool:
    """Read one bit. Selecting among bytes handles eight times as many rows as a 64-bit shift."""
    byte = np.uint8(bits)
    bit = np.uint8(2 if position & 1 else 1)
    for k in range(1, 8):
        byte = np.uint8(bits >> 8 * k) if np.uint8(position & 56) == 8 * k else byte
    bit = np.uint8(bit << 2) if position & 2 else bit
    bit = np.uint8(bit << 4) if position & 4 else bit
    return np.uint8(byte & bit) != 0


@row_kernel
def list_moved(before: Array, after: Array, moved: Array) -> int:
    """List the rows whose leaf differs, and count them. It skips eight rows at a time."""
    first = before.view(np.uint64)
    second = after.view(np.uint64)
    count = 0
    for word in range(len(first)):
        if first[word] != second[word]:
            for i in range(8 * word, 8 * word + 8):
                moved[np.uint64(count)] = i
                count += before[np.uint64(i)] != after[np.uint64(i)]  # no branch, for speed
    return count


@row_kernel
def fill(target: Array, length: int, value: int) -> None:
    for i in range(length):
        target[i] = value


@row_kernel
def merge(leaf_of: Array, node: int) -> None:
    here = np.uint8(node)
    left = np.uint8(2 * node)
    right = np.uint8(2 * node + 1)
    for i in range(len(leaf_of)):
        at = leaf_of[i]
        leaf_of[i] = here if (at == left) | (at == right) else at


@row_kernel
def copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@row_kernel
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@row_kernel
def add_multiple(multiple: float, source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] += multiple * source[i]


@row_kernel
def four_from(leaves: Array, start: int, count: int) -> tuple:
    """Return four leaves, padded with 0, which is no node."""
    none = np.int32(0)
    return (
        leaves[start],
        leaves[start + 1] if start + 1 < count else none,
        leaves[start + 2] if start + 2 < count else none,
        leaves[start + 3] if start + 3 < count else none,
    )


@row_kernel
def sum_by_leaf(
    leaf_of: Array, leaves: Array, count: int, weight: Array, residual: Array, sums: Array
) -> None:
    for start in range(0, count, 4):
        a, b, c, d = four_from(leaves, start, count)
        sums[a] = sums[b] = sums[c] = sums[d] = 0.0
        for first in range(0, len(weight), BLOCK):
            where = leaf_of[first:]
            own = weight[first:]
            values = residual[first:]
            in_a = in_b = in_c = in_d = ZERO
            for i in range(min(BLOCK, len(own))):
                at = np.int32(where[i])
                value = own[i] * values[i]
                in_a += value if at == a else ZERO
                in_b += value if at == b else ZERO
                in_c += value if at == c else ZERO
                in_d += value if at == d else ZERO
            sums[a] += in_a
            sums[b] += in_b
            sums[c] += in_c
            sums[d] += in_d


@row_kernel
def add_by_leaf(leaf_of: Array, leaves: Array, count: int, shifts: Array, target: Array) -> None:
    for start in range(0, count, 4):
        a, b, c, d = four_from(leaves, start, count)
        for_a = np.float32(shifts[a])
        for_b = np.float32(shifts[b])
        for_c = np.float32(shifts[c])
        for_d = np.float32(shifts[d])
        for i in range(len(target)):
            at = np.int32(leaf_of[i])
            shift = for_a if at == a else ZERO
            shift = for_b if at == b else shift
            shift = for_c if at == c else shift
            shift = for_d if at == d else shift
            target[i] += shift


@row_kernel
def sum_proposed(before: Array, after: Array, leaf: int, weight: Array, residual: Array) -> tuple:
    """Sum the weight, the residual and the weight already there, over a leaf's new rows."""
    wanted = np.uint8(leaf)
    mass = total = stayed = 0.0
    for first in range(0, len(weight), BLOCK):
        old = before[first:]
        new = after[first:]
        own = weight[first:]
        values = residual[first:]
        its_mass = its_total = its_stayed = ZERO
        for i in range(min(BLOCK, len(own))):
            row_weight = own[i]
            share = row_weight if new[i] == wanted else ZERO
            its_mass += share
            its_total += share * values[i]
            its_stayed += share if old[i] == wanted else ZERO
        mass = mass + its_mass
        total = total + its_total
        stayed = stayed + its_stayed
    return mass, total, stayed


@row_kernel
def moments(weight: Array, values: Array, offset: float, residual: Array) -> tuple:
    """Return weighted sums that regress the residual on 1 and on `values - offset`."""
    mass = total = first = second = cross = 0.0
    for i in range(len(weight)):
        centred = values[i] - offset
        mass += weight[i]
        total += weight[i] * residual[i]
        first += weight[i] * centred
        second += weight[i] * centred * centred
        cross += weight[i] * centred * residual[i]
    return mass, total, first, second, cross


@row_kernel
def regress(weight: Array, values: Array, residual: Array) -> tuple:
    """Return the weighted squares of `values`, and their products with the residual."""
    squares = cross = 0.0
    for i in range(len(weight)):
        squares += weight[i] * values[i] * values[i]
        cross += weight[i] * values[i] * residual[i]
    return squares, cross
