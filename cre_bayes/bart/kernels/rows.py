"""Passes over the rows. Nearly all of the sampler's time is spent here.

Each pass compares and selects rather than indexes, so that it compiles to vector instructions,
and handles four leaves at once, which is a whole tree nine times in ten.
"""

import numpy as np

from cre_bayes.bart.binning import Columns
from cre_bayes.bart.kernels import row_kernel

Array = np.ndarray


@row_kernel
def route(columns: Columns, column: int, rule: int, node: int, before: Array, after: Array) -> None:
    """Send the rows at `node`, or at its two leaves, to the child that the split gives them.

    For a category, `rule + 1` is the set of levels that go left, as bits. Otherwise codes up to
    `rule` go left; rules past the last bin start again, with the missing code going left too.
    """
    codes, bins = columns.codes[column], columns.bins[column]
    here, left, right = np.uint8(node), np.uint8(2 * node), np.uint8(2 * node + 1)
    if columns.categorical[column]:
        for i in range(len(codes)):
            child = left if ((rule + 1) >> codes[i]) & 1 else right
            at = before[i]
            after[i] = child if (at == here) | (at == left) | (at == right) else at
    else:
        wrap = np.uint8(rule >= bins)  # adding 1 turns the missing code, 255, into 0
        cut = np.uint8(rule - bins + 1 if wrap else rule)
        for i in range(len(codes)):
            child = left if np.uint8(codes[i] + wrap) <= cut else right
            at = before[i]
            after[i] = child if (at == here) | (at == left) | (at == right) else at


@row_kernel
def merge(leaf_of: Array, node: int) -> None:
    here, left, right = np.uint8(node), np.uint8(2 * node), np.uint8(2 * node + 1)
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
    """Four leaves, padded with 0, which is no node."""
    none = np.uint8(0)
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
        in_a = in_b = in_c = in_d = 0.0
        for i in range(len(leaf_of)):
            at, value = leaf_of[i], weight[i] * residual[i]
            in_a += value if at == a else 0.0
            in_b += value if at == b else 0.0
            in_c += value if at == c else 0.0
            in_d += value if at == d else 0.0
        sums[a], sums[b], sums[c], sums[d] = in_a, in_b, in_c, in_d


@row_kernel
def add_by_leaf(leaf_of: Array, leaves: Array, count: int, shifts: Array, target: Array) -> None:
    for start in range(0, count, 4):
        a, b, c, d = four_from(leaves, start, count)
        for_a, for_b, for_c, for_d = shifts[a], shifts[b], shifts[c], shifts[d]
        for i in range(len(leaf_of)):
            at = leaf_of[i]
            shift = for_a if at == a else 0.0
            shift = for_b if at == b else shift
            shift = for_c if at == c else shift
            shift = for_d if at == d else shift
            target[i] += shift


@row_kernel
def sum_proposed(before: Array, after: Array, leaf: int, weight: Array, residual: Array) -> tuple:
    """Of the rows proposed for `leaf`: weight, weighted residual, and weight already there."""
    wanted = np.uint8(leaf)
    mass = total = stayed = 0.0
    for i in range(len(after)):
        own = weight[i]
        share = own if after[i] == wanted else 0.0
        mass += share
        total += share * residual[i]
        stayed += share if before[i] == wanted else 0.0
    return mass, total, stayed


@row_kernel
def moments(weight: Array, values: Array, offset: float, residual: Array) -> tuple:
    """Weighted sums that regress the residual on 1 and on `values - offset`."""
    mass = total = first = second = cross = 0.0
    for i in range(len(weight)):
        centred = values[i] - offset
        mass += weight[i]
        total += weight[i] * residual[i]
        first += weight[i] * centred
        second += weight[i] * centred * centred
        cross += weight[i] * centred * residual[i]
    return mass, total, first, second, cross
