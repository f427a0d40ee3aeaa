"""The forest for the logarithm of the noise's standard deviation (Pratola and others 2020).

Its normal leaves are not conjugate. So a move proposes new leaves with the new tree, each from near
its own posterior, and is accepted by reversible jump (Linero 2022). Here `forest.residual` holds
the squared standardised residuals, and a node's `weight` and `total` count and add them up.
"""

import math

import numpy as np

from cre_bayes.scores.bart.forest import LEAF, MAX_DEPTH, ROOT, Forest
from cre_bayes.scores.bart.kernels import entry, hyper, kernel, moves, rows, storage
from cre_bayes.scores.bart.kernels.structure import count_use, depth, gather, set_split, survey

Array = np.ndarray

NEWTON_STEPS = 3
# Of the logistic proposal, in standard deviations. With normal tails, leaves would stick.
WIDTH = 0.6


@entry
def sweep_noise(forest: Forest, squares: Array, seed: int) -> None:
    """Update the forest, given the squared residuals."""
    np.random.seed(seed)
    for i in range(len(squares)):
        forest.residual[i] = squares[i] * math.exp(-2 * forest.fit[i])
    for tree in range(len(forest.nodes)):
        update_tree(forest, forest.nodes[tree], forest.leaf_of[tree])
    update_level(forest)
    hyper.update_scale(forest)
    hyper.update_concentration(forest)


@entry
def pack_noise(forest: Forest, stored: Array, at: int) -> int:
    return storage.pack(forest, stored, at)


@kernel
def update_tree(forest: Forest, nodes: Array, leaf_of: Array) -> None:
    leaves, twigs = survey(forest, nodes)
    add_tree(forest, nodes, leaf_of, -1.0)
    rows.sum_by_leaf(leaf_of, forest.leaves, leaves, forest.weight, forest.residual, forest.shifts)
    for node in forest.leaves[:leaves]:
        nodes[node].total = forest.shifts[node]
    move = np.random.random()
    if move < 1 / 3:
        grow(forest, nodes, leaf_of, leaves, twigs)
    elif move < 2 / 3 and twigs:
        prune(forest, nodes, leaf_of, leaves, twigs)
    elif twigs:
        change(forest, nodes, leaf_of, twigs)
    leaves, _ = survey(forest, nodes)
    for node in forest.leaves[:leaves]:
        leaf = nodes[node]
        leaf.value = redrawn(leaf.value, leaf.weight, leaf.total, moves.leaf_variance(forest))
    add_tree(forest, nodes, leaf_of, 1.0)


@kernel
def add_tree(forest: Forest, nodes: Array, leaf_of: Array, sign: float) -> None:
    """Put the tree into the fit and the standardised squares, or take it out."""
    leaves, _ = survey(forest, nodes)
    for node in forest.leaves[:leaves]:
        forest.shifts[node] = sign * nodes[node].value
    rows.add_by_leaf(leaf_of, forest.leaves, leaves, forest.shifts, forest.fit)
    for node in forest.leaves[:leaves]:
        forest.shifts[node] = math.exp(-2 * forest.shifts[node])
    for i in range(len(forest.residual)):
        forest.residual[i] *= forest.shifts[leaf_of[i]]


@kernel
def grow(forest: Forest, nodes: Array, leaf_of: Array, leaves: int, twigs: int) -> None:
    node = np.int64(forest.leaves[moves.pick(leaves)])
    if depth(node) == MAX_DEPTH:
        return
    column = moves.propose_column(forest)
    parent_was_twig = node != ROOT and nodes[node ^ 1].column == LEAF
    twigs_after = twigs if parent_was_twig else twigs + 1
    log_ratio = (
        forest.split_odds[depth(node)]
        + math.log(moves.prior_over_proposal(forest, column) * leaves / twigs_after)
        - importance_of(forest, nodes, node)
    )
    if resplit(forest, nodes, leaf_of, node, column, log_ratio):
        count_use(forest, column, 1)


@kernel
def prune(forest: Forest, nodes: Array, leaf_of: Array, leaves: int, twigs: int) -> None:
    node = np.int64(forest.twigs[moves.pick(twigs)])
    here = nodes[node]
    gather(nodes, node)
    count_use(forest, here.column, -1)
    value, gain = proposed(here.weight, here.total, moves.leaf_variance(forest))
    log_ratio = gain - (
        importance_of(forest, nodes, 2 * node)
        + importance_of(forest, nodes, 2 * node + 1)
        + forest.split_odds[depth(node)]
        + math.log(moves.prior_over_proposal(forest, here.column) * (leaves - 1) / twigs)
    )
    if moves.accept(log_ratio):
        rows.merge(leaf_of, node)
        here.column = LEAF
        here.value = value
    else:
        count_use(forest, here.column, 1)


@kernel
def change(forest: Forest, nodes: Array, leaf_of: Array, twigs: int) -> None:
    node = np.int64(forest.twigs[moves.pick(twigs)])
    here = nodes[node]
    gather(nodes, node)
    count_use(forest, here.column, -1)
    column = moves.propose_column(forest)
    odds = moves.prior_over_proposal(forest, column)
    odds /= moves.prior_over_proposal(forest, here.column)
    old = importance_of(forest, nodes, 2 * node) + importance_of(forest, nodes, 2 * node + 1)
    resplit(forest, nodes, leaf_of, node, column, math.log(odds) - old)
    count_use(forest, here.column, 1)


@kernel
def resplit(
    forest: Forest, nodes: Array, leaf_of: Array, node: int, column: int, log_ratio: float
) -> bool:
    """Accept or reject a random split on a column, given the rest of the log ratio."""
    here = nodes[node]
    rule = np.random.randint(0, forest.columns.rules[column])
    count, squares, _ = moves.try_split(forest, leaf_of, node, column, rule)
    prior = moves.leaf_variance(forest)
    left, left_gain = proposed(count, squares, prior)
    right, right_gain = proposed(here.weight - count, here.total - squares, prior)
    if not moves.accept(log_ratio + left_gain + right_gain):
        return False
    rows.copy(forest.trial, leaf_of)
    set_split(nodes, node, column, rule, count, squares)
    nodes[2 * node].value = left
    nodes[2 * node + 1].value = right
    return True


@kernel
def update_level(forest: Forest) -> None:
    own = forest.hyper[0]
    squares = rows.dot(forest.weight, forest.residual) * math.exp(2 * own.level)
    prior = (hyper.LEVEL_SPREAD * own.spread) ** 2
    level = redrawn(own.level, float(len(forest.fit)), squares, prior)
    for i in range(len(forest.fit)):
        forest.fit[i] += level - own.level
    own.level = level


@kernel
def redrawn(value: float, count: float, squares: float, prior: float) -> float:
    new, gain = proposed(count, squares, prior)
    return new if moves.accept(gain - importance(value, count, squares, prior)) else value


@kernel
def proposed(count: float, squares: float, prior: float) -> tuple:
    """Propose the value of a leaf whose prior has this variance, and return its importance too."""
    mode, width = laplace(count, squares, prior)
    value = np.random.logistic(mode, width)
    return value, importance(value, count, squares, prior)


@kernel
def importance_of(forest: Forest, nodes: Array, node: int) -> float:
    leaf = nodes[node]
    return importance(leaf.value, leaf.weight, leaf.total, moves.leaf_variance(forest))


@kernel
def importance(value: float, count: float, squares: float, prior: float) -> float:
    """Return the log of a leaf's prior times its likelihood, over its proposal's density."""
    mode, width = laplace(count, squares, prior)
    distance = abs(value - mode) / width
    log_proposal = -distance - 2 * math.log1p(math.exp(-distance)) - math.log(width)
    log_prior = -(value**2 / prior + math.log(2 * math.pi * prior)) / 2
    return log_prior - count * value - max(squares, 0.0) * math.exp(-2 * value) / 2 - log_proposal


@kernel
def laplace(count: float, squares: float, prior: float) -> tuple:
    """Return the mode of a leaf's posterior, and the width of the proposal around it."""
    squares = max(squares, 0.0)  # it may be a difference of rounded sums
    mode = math.log((squares + 0.5 / prior) / (count + 0.5 / prior)) / 2
    curvature = 1.0
    for _ in range(NEWTON_STEPS):
        standardised = squares * math.exp(-2 * mode)
        curvature = 2 * standardised + 1 / prior
        mode += (standardised - count - mode / prior) / curvature
    return mode, WIDTH / math.sqrt(curvature)
