"""Grow-from-root (He and Hahn 2023): a quick way to a good start, used in warm-up only."""

import math

import numpy as np

from cre_bayes.scores.bart.forest import LEAF, ROOT, Forest
from cre_bayes.scores.bart.kernels import kernel, moves, rows

Array = np.ndarray

DEPTH = 3  # deeper greedy trees are hard for the Metropolis moves to take apart again
# A sample of the node's rows and a few cuts pick the column; then all of both pick the rule.
SCREENING_ROWS = 4_000
SCREENING_CUTS = 16
HOPELESS = 12.0  # log odds against the best so far


@kernel
def regrow_tree(forest: Forest, tree: int) -> None:
    nodes = forest.nodes[tree]
    leaf_of = forest.leaf_of[tree]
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
        nodes[node].column = LEAF
        nodes[node].value = 0.0
    rows.fill(leaf_of, len(forest.fit), ROOT)
    sums = rows.moments(forest.weight, forest.fit, 0.0, forest.residual)
    nodes[ROOT].weight = sums[0]
    nodes[ROOT].total = sums[1]


@kernel
def try_split(forest: Forest, nodes: Array, leaf_of: Array, node: int) -> None:
    """Draw a split, or none, in proportion to prior times likelihood, by the Gumbel maximum."""
    count = 0
    for i in range(len(forest.fit)):
        forest.moved[count] = i
        count += leaf_of[i] == node  # a branch here would be mispredicted half of the time
    own = forest.moved[:count]
    best = -np.inf
    column = np.int64(0)
    for other in range(len(forest.uses)):
        score = best_rule(
            forest, own, other, 1 + count // SCREENING_ROWS, np.int64(SCREENING_CUTS)
        )[0]
        if score > best:
            best = score
            column = np.int64(other)
    score, rule, weight, total = best_rule(forest, own, column, np.int64(1), len(forest.gains))
    if score + forest.split_odds[moves.depth(node)] > np.random.gumbel(0.0, 1.0):
        rows.route(forest.columns, column, rule, node, leaf_of)
        moves.set_split(nodes, node, column, rule, weight, total)
        moves.count_use(forest, column, 1)


@kernel
def best_rule(forest: Forest, own: Array, column: int, stride: int, cuts: int) -> tuple:
    """Return a column's best score, rule and left sums, from every `stride`-th row."""
    histogram = forest.gains
    codes = forest.columns.codes[column]
    for code in range(len(histogram)):
        histogram[code, 0] = histogram[code, 1] = 0.0
    node_weight = node_total = weight = total = 0.0
    for i in own[::stride]:
        value = forest.weight[i] * forest.residual[i]
        histogram[codes[i], 0] += forest.weight[i]
        histogram[codes[i], 1] += value
        node_weight = node_weight + forest.weight[i]
        node_total = node_total + value
    categorical = forest.columns.categorical[column]
    bins = forest.columns.bins[column]
    options = bins if categorical else min(bins, forest.columns.rules[column])
    gap = 1 if categorical else 1 + (options - 1) // cuts
    log_prior = math.log(forest.column_prior[column] * gap / options)
    tried = moves.pick(gap)
    best: tuple = (-np.inf, np.int64(0), 0.0, 0.0)
    for code in range(options):
        if categorical:  # one level against the rest
            weight = total = 0.0
        weight = weight + histogram[code, 0]
        total = total + histogram[code, 1]
        if code == tried:
            tried += gap
            score = log_prior + moves.split_gain(forest, node_weight, node_total, weight, total)
            if (
                score > best[0] - HOPELESS
                and (score := score + np.random.gumbel(0.0, 1.0)) > best[0]
            ):
                best = (score, (1 << code) - 1 if categorical else code, weight, total)
    return best
