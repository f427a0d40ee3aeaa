"""The exact search for the best policy tree of depth two, from sums by pairs of bins.

A row of `values` holds a cell's reward under each arm but the control, then its share of the
population, then its rows. A condition is a set of bins, and all variables' bins are numbered in one
sequence.
"""

from typing import NamedTuple

import numpy as np

from cre_bayes._utils.compiling import compiled
from cre_bayes._utils.numerics import ROUNDING

SHARE = -2
ROWS = -1
# Columns of a table of options.
REWARD = 0
SPENT = 1


class Conditions(NamedTuple):
    variable: np.ndarray  # of each, in rising order
    starts: np.ndarray  # where each one's bins begin in `bins`, and at last where they end
    bins: np.ndarray
    offsets: np.ndarray  # each variable's first bin, and at last the number of bins


@compiled
def best_trees(
    codes: np.ndarray, values: np.ndarray, conditions: Conditions, min_rows: float, budget: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the greatest reward with one, two and three splits, and the trees that earn it.

    A tree is its root condition, then for the side where that holds and for the other: the second
    condition or -1, and the arms where that holds and where it fails.
    """
    rewards = np.full(3, -np.inf)
    trees = np.zeros((3, 7), np.int64)
    variable, starts, bins, offsets = conditions
    pairs = np.empty((0, 0, 0))
    everyone = np.empty((0, 0))
    for root in range(len(variable)):
        j = variable[root]
        if root == 0 or j != variable[root - 1]:
            pairs = _pair_sums(codes, values, j, offsets)
            everyone = pairs.sum(axis=0)
        inside = np.zeros_like(everyone)
        for each in bins[starts[root] : starts[root + 1]]:
            inside += pairs[each - offsets[j]]
        left = _options(inside, conditions, min_rows, budget)
        right = _options(everyone - inside, conditions, min_rows, budget)
        for i in range(2):
            for k in range(2):
                reward, first, second = _best_pair(left[i][0], right[k][0], budget)
                if reward > rewards[i + k]:
                    rewards[i + k] = reward
                    trees[i + k, 0] = root
                    for at in range(3):
                        trees[i + k, 1 + at] = left[i][1][first, at]
                        trees[i + k, 4 + at] = right[k][1][second, at]
    return rewards, trees


@compiled
def _pair_sums(codes: np.ndarray, values: np.ndarray, j: int, offsets: np.ndarray) -> np.ndarray:
    """Sum `values` by pairs of bins, as variable j's bins × all bins × the columns of `values`."""
    sums = np.zeros((offsets[j + 1] - offsets[j], offsets[-1], values.shape[1]))
    for i in range(len(codes)):
        for other in codes[i]:
            for column in range(values.shape[1]):
                sums[codes[i, j] - offsets[j], other, column] += values[i, column]
    return sums


@compiled
def _options(sums: np.ndarray, conditions: Conditions, min_rows: float, budget: float) -> tuple:
    """Return the efficient choices for one side of the root: as a leaf, and with a second split."""
    _, starts, bins, offsets = conditions
    whole = sums[: offsets[1]].sum(axis=0)
    inside = np.empty(sums.shape[1])
    table = np.zeros((3 * len(starts), 2))
    choices = np.zeros((3 * len(starts), 3), np.int64)
    arm = whole[:SHARE].argmax()
    choices[:2, 0] = -1
    table[1, REWARD] = whole[arm]
    table[1, SPENT] = whole[SHARE]
    choices[1, 1:] = arm + 1
    count = 2
    outside = np.empty_like(inside)
    for condition in range(len(starts) - 1):
        inside[:] = 0
        for each in bins[starts[condition] : starts[condition + 1]]:
            for column in range(len(inside)):
                inside[column] += sums[each, column]
        for column in range(len(inside)):
            outside[column] = whole[column] - inside[column]
        if min(inside[ROWS], outside[ROWS]) < min_rows:
            continue
        first = inside[:SHARE].argmax()
        second = outside[:SHARE].argmax()
        for here, there in ((1, 0), (0, 1), (1, 1)):
            if here * (first + 1) != there * (second + 1):
                table[count, REWARD] = here * inside[first] + there * outside[second]
                table[count, SPENT] = here * inside[SHARE] + there * outside[SHARE]
                choices[count, 0] = condition
                choices[count, 1] = here * (first + 1)
                choices[count, 2] = there * (second + 1)
                count += 1
    leaves = 2 if whole[ROWS] >= min_rows else 0
    return (
        _frontier(table[:leaves], choices[:leaves], budget),
        _frontier(table[2:count], choices[2:count], budget),
    )


@compiled
def _frontier(table: np.ndarray, choices: np.ndarray, budget: float) -> tuple:
    """Keep the options that earn more than every cheaper one, cheapest first."""
    order = np.argsort(table[:, SPENT]) if budget < 1 else np.arange(len(table))
    kept = np.empty(len(table), np.int64)
    count = 0
    for i in order:
        if count == 0 or table[i, REWARD] > table[kept[count - 1], REWARD]:
            count = count + 1 if budget < 1 else 1  # without a budget only the best matters
            kept[count - 1] = i
    return table[kept[:count]], choices[kept[:count]]


@compiled
def _best_pair(left: np.ndarray, right: np.ndarray, budget: float) -> tuple[float, int, int]:
    best = -np.inf
    first = 0
    second = 0
    k = len(right) - 1
    for i in range(len(left)):
        while k >= 0 and budget < 1 and left[i, SPENT] + right[k, SPENT] > budget + ROUNDING:
            k -= 1
        if k >= 0 and left[i, REWARD] + right[k, REWARD] > best:
            best = left[i, REWARD] + right[k, REWARD]
            first = i
            second = k
    return best, first, second
