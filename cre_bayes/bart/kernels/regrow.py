"""Grow-from-root (He and Hahn 2023): a quick way to a good start, used in warm-up only."""

import math

import numpy as np

from cre_bayes.bart.binning import MISSING
from cre_bayes.bart.forest import LEAF, ROOT, Forest
from cre_bayes.bart.kernels import kernel, moves, rows

Array = np.ndarray

DEPTH = 3  # deeper greedy trees are hard for the Metropolis moves to take apart again
SCREENING_ROWS = 25_000  # from here on, a sample picks the column and all rows pick the rule


@kernel
def regrow_tree(forest: Forest, tree: int) -> None:
    nodes, leaf_of = forest.nodes[tree], forest.leaf_of[tree]
    fell(forest, nodes, leaf_of)
    for node in range(ROOT, 2**DEPTH):
        exists = node == ROOT or nodes[node // 2].column != LEAF
        if exists and nodes[node].weight > 0:
            try_split(forest, nodes, leaf_of, node)
    moves.draw_leaves(forest, nodes, leaf_of)


@kernel
def fell(forest: Forest, nodes: Array, leaf_of: Array) -> None:
    """Hand the tree's fit back to the residual and leave a bare root."""
    leaves, _ = moves.survey(forest, nodes)
    for node in forest.leaves[:leaves]:
        forest.shifts[node] = nodes[node].value
    rows.add_by_leaf(leaf_of, forest.leaves, leaves, forest.shifts, forest.residual)
    for node in forest.order[: 2 * leaves - 1]:
        if nodes[node].column != LEAF:
            moves.count_use(forest, nodes[node].column, -1)
    for node in range(len(nodes)):
        nodes[node].column, nodes[node].value = LEAF, 0.0
    rows.fill(leaf_of, len(forest.fit), ROOT)
    sums = rows.moments(forest.weight, forest.fit, 0.0, forest.residual)
    nodes[ROOT].weight, nodes[ROOT].total = sums[0], sums[1]


@kernel
def try_split(forest: Forest, nodes: Array, leaf_of: Array, node: int) -> None:
    """Draw a split, or none, in proportion to prior times likelihood, by the Gumbel maximum."""
    stay = np.random.gumbel(0.0, 1.0)
    first, end, stride = np.int64(0), len(forest.uses), 1 + len(leaf_of) // SCREENING_ROWS
    if stride > 1:
        first = best_split(forest, leaf_of, node, first, end, stride)[1]
        end = first + 1
    score, column, rule, weight, total = best_split(forest, leaf_of, node, first, end, np.int64(1))
    if score > stay:
        rows.route(forest.columns, column, rule, node, leaf_of)
        moves.set_split(nodes, node, column, rule, weight, total)
        moves.count_use(forest, column, 1)


@kernel
def best_split(
    forest: Forest, leaf_of: Array, node: int, first: int, end: int, stride: int
) -> tuple:
    """Over a range of columns: the score, the column and rule, and the left side's sums."""
    best: tuple = (-np.inf, first, np.int64(0), 0.0, 0.0)
    for column in range(first, end):
        node_weight, node_total = fill_histogram(forest, leaf_of, node, column, stride)
        categorical, bins = forest.columns.categorical[column], forest.columns.bins[column]
        options = bins if categorical else min(bins, forest.columns.rules[column])
        log_prior = forest.split_odds[moves.depth(node)] + math.log(
            forest.column_prior[column] / options
        )
        weight = total = 0.0
        for code in range(options):
            if categorical:  # one level against the rest
                weight = total = 0.0
            weight += forest.gains[code, 0]
            total += forest.gains[code, 1]
            gain = moves.split_gain(forest, node_weight, node_total, weight, total)
            score = log_prior + gain + np.random.gumbel(0.0, 1.0)
            if score > best[0]:
                best = (score, column, (1 << code) - 1 if categorical else code, weight, total)
    return best


@kernel
def fill_histogram(forest: Forest, leaf_of: Array, node: int, column: int, stride: int) -> tuple:
    """Sum every `stride`-th row of the node by code, and return the sums over all codes."""
    histogram, codes = forest.gains, forest.columns.codes[column]
    for code in range(MISSING + 1):
        histogram[code, 0] = histogram[code, 1] = 0.0
    mass = total = 0.0
    for i in range(0, len(codes), stride):
        weight = forest.weight[i] * (leaf_of[i] == node)
        value = weight * forest.residual[i]
        histogram[codes[i], 0] += weight
        histogram[codes[i], 1] += value
        mass, total = mass + weight, total + value
    return mass, total
