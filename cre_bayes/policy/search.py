"""The best policies of one, two and three splits, as rules."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cre_bayes.policy.kernel import Conditions, best_trees
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Columns, Condition, Rule, holds, rule_of

BINS = 50
MAX_VARIABLES = 50  # the search takes the square of their number
ALL_SUBSETS = 6  # levels, up to which every grouping is tried


@dataclass(frozen=True)
class Assignment:
    """A policy. Its rules do not overlap, and arm 0 is the control."""

    rules: list[Rule]
    arms: list[int]  # for each rule
    otherwise: int = 0

    def of(self, columns: Columns, rows: int) -> np.ndarray:
        arms = np.full(rows, self.otherwise)
        for rule, arm in zip(self.rules, self.arms, strict=True):
            arms[holds(rule, columns)] = arm
        return arms


@dataclass(frozen=True)
class Stakes:
    """By cell. Cells that may not inform the choice have no reward and no rows, but a share."""

    reward: np.ndarray  # cells × the arms but the control
    share: np.ndarray  # of the population, which a budget limits
    rows: np.ndarray


def best_policies(
    columns: Columns, stakes: Stakes, depth: int, min_rows: int, budget: float
) -> list[Assignment]:
    """Return the best tree with each number of splits, where one fits; the simplest first."""
    axes = [
        Axis.learn(variable, values, stakes.share, BINS) for variable, values in columns.items()
    ]
    codes = {axis.variable: axis.codes(columns[axis.variable]) for axis in axes}
    if len(axes) > MAX_VARIABLES:
        axes = sorted(axes, key=lambda axis: -_relevance(codes[axis.variable], stakes))
    axes = axes[:MAX_VARIABLES]
    listed = [
        (j, bins)
        for j, axis in enumerate(axes)
        for bins in _splits(axis, codes[axis.variable], stakes)
    ]
    if not listed:
        return []
    offsets = np.cumsum([0, *(len(axis.present) for axis in axes)])
    conditions = Conditions(
        np.array([j for j, _ in listed]),
        np.cumsum([0, *(len(bins) for _, bins in listed)]),
        np.concatenate([bins + offsets[j] for j, bins in listed]),
        offsets,
    )
    matrix = np.column_stack([codes[axis.variable] for axis in axes]) + offsets[:-1].astype("i4")
    values = np.column_stack([stakes.reward, stakes.share, stakes.rows])
    rewards, trees = best_trees(matrix, values, conditions, float(min_rows), float(budget))

    def sides(index: int) -> tuple[Condition, Condition]:
        axis = axes[listed[index][0]]
        return (condition := axis.condition(listed[index][1])), axis.opposite(condition)

    found = trees[np.flatnonzero(np.isfinite(rewards[: 2**depth - 1]))]
    return [_assignment(tree, sides, columns) for tree in found]


def _assignment(tree: np.ndarray, sides: Callable[[int], tuple], columns: Columns) -> Assignment:
    """Turn a tree into rules. `sides` gives a numbered condition and its opposite."""
    leaves: list[tuple[Rule, int]] = []
    for first, (second, *arms) in zip(sides(tree[0]), tree[1:].reshape(2, 3).tolist(), strict=True):
        paths = [[first]] if second < 0 else [[first, side] for side in sides(second)]
        leaves += zip(map(rule_of, paths), arms, strict=False)
    if len({arm for _, arm in leaves}) == 1:
        return Assignment([], [], leaves[0][1])
    treated = [(rule, arm) for rule, arm in leaves if arm]
    treated.sort(key=lambda leaf: -holds(leaf[0], columns).sum())
    return Assignment([rule for rule, _ in treated], [arm for _, arm in treated])


def _splits(axis: Axis, codes: np.ndarray, stakes: Stakes) -> Iterator[np.ndarray]:
    """Return one side of each split of a variable, as its bins."""
    present = np.flatnonzero(axis.present)
    if axis.variable.unordered and len(present) <= ALL_SUBSETS:
        sizes = range(1, len(present))
        yield from (np.array(each) for size in sizes for each in combinations(present[:-1], size))
        return
    rows = np.bincount(codes, stakes.rows, len(axis.present))
    seen = set()
    for reward in stakes.reward.T:
        for order in axis.orders(rows, np.bincount(codes, reward, len(rows))):
            ends = np.linspace(1, len(order) - 1, min(len(order) - 1, BINS + 1)).round().astype(int)
            for bins in (order[:end] for end in ends):
                if (key := frozenset(bins.tolist())) not in seen:
                    seen.add(key)
                    yield bins


def _relevance(codes: np.ndarray, stakes: Stakes) -> float:
    """Return the rewards' sum of squares between a variable's bins, less what noise would give."""
    rows = np.bincount(codes, stakes.rows)
    centred = stakes.reward - stakes.rows[:, None] * stakes.reward.sum(axis=0) / rows.sum()
    between = sum((np.bincount(codes, each) ** 2 / rows.clip(1)).sum() for each in centred.T)
    chance = (centred**2 / stakes.rows.clip(1)[:, None]).sum() / rows.sum()
    return between - (np.count_nonzero(rows) - 1) * chance
