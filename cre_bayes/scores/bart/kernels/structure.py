"""The bookkeeping of one tree's nodes, where node n has the children 2n and 2n + 1."""

import numpy as np

from cre_bayes.scores.bart.forest import LEAF, ROOT, Forest
from cre_bayes.scores.bart.kernels import kernel, rows

Array = np.ndarray


@kernel
def survey(forest: Forest, nodes: Array) -> tuple:
    """List a tree's nodes and splits, parents first; and list and count its leaves and twigs."""
    forest.order[0] = ROOT
    seen = 0
    listed = 1
    leaves = 0
    twigs = 0
    while seen < listed:
        node = np.int64(forest.order[seen])
        seen += 1
        if nodes[node].column == LEAF:
            forest.leaves[leaves] = node
            leaves += 1
            continue
        forest.order[listed] = 2 * node
        forest.order[listed + 1] = 2 * node + 1
        forest.splits[listed // 2] = node
        listed += 2
        if is_twig(nodes, node):
            forest.twigs[twigs] = node
            twigs += 1
    return leaves, twigs


@kernel
def is_twig(nodes: Array, node: int) -> bool:
    return nodes[2 * node].column == LEAF and nodes[2 * node + 1].column == LEAF


@kernel
def total_leaves(forest: Forest, nodes: Array, leaf_of: Array, leaves: int) -> None:
    rows.sum_by_leaf(leaf_of, forest.leaves, leaves, forest.weight, forest.residual, forest.shifts)
    for node in forest.leaves[:leaves]:
        nodes[node].total = forest.shifts[node] + nodes[node].weight * nodes[node].value


@kernel
def gather(nodes: Array, node: int) -> None:
    nodes[node].weight = nodes[2 * node].weight + nodes[2 * node + 1].weight
    nodes[node].total = nodes[2 * node].total + nodes[2 * node + 1].total


@kernel
def set_split(nodes: Array, node: int, column: int, rule: int, weight: float, total: float) -> None:
    here = nodes[node]
    left = nodes[2 * node]
    right = nodes[2 * node + 1]
    here.column = column
    here.rule = rule
    left.column = LEAF
    left.weight = weight
    left.total = total
    right.column = LEAF
    right.total = here.total - total
    right.weight = max(here.weight - weight, 0.0)


@kernel
def level_children(forest: Forest, nodes: Array, leaf_of: Array, node: int) -> None:
    """Give the right leaf the left one's value, so that rows can move between the two."""
    left = nodes[2 * node]
    right = nodes[2 * node + 1]
    forest.leaves[0] = 2 * node + 1
    forest.shifts[2 * node + 1] = right.value - left.value
    rows.add_by_leaf(leaf_of, forest.leaves, np.int64(1), forest.shifts, forest.residual)
    right.value = left.value


@kernel
def count_use(forest: Forest, column: int, change: int) -> None:
    forest.uses[column] += change
    forest.hyper[0].splits += change


@kernel
def depth(node: int) -> int:
    levels = 0
    while node > ROOT:
        node >>= 1
        levels += 1
    return levels
