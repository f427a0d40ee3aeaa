"""One tree's update: Metropolis moves with the leaves integrated out, then new leaves.

The prior is Chipman, George and McCulloch's (2010), with Linero's (2018) Dirichlet prior on split
variables integrated out. A split's rule is uniform over all of its column's rules, whatever the
splits above it, so a leaf may be empty: that keeps the prior exactly normalised.
"""

import math

import numpy as np

from cre_bayes.scores.bart.binning import BinnedColumns
from cre_bayes.scores.bart.forest import LEAF, MAX_DEPTH, ROOT, Forest
from cre_bayes.scores.bart.kernels import kernel, rows
from cre_bayes.scores.bart.kernels.structure import (
    count_use,
    depth,
    gather,
    is_twig,
    level_children,
    set_split,
    survey,
    total_leaves,
)

Array = np.ndarray

EXPLORE = 0.25  # share of proposals that ignore how often a column is used already
MANY_BINS = 16  # a column with fewer is nudged less often


@kernel
def update_tree(forest: Forest, tree: int) -> None:
    nodes = forest.nodes[tree]
    leaf_of = forest.leaf_of[tree]
    leaves, twigs = survey(forest, nodes)
    total_leaves(forest, nodes, leaf_of, leaves)
    move = np.random.random()
    if move < 0.3:
        grow(forest, nodes, leaf_of, leaves, twigs)
    elif move < 0.6 and twigs:
        prune(forest, nodes, leaf_of, leaves, twigs)
    elif move < 0.95 and twigs:
        change(forest, nodes, leaf_of, leaves)
    elif twigs:
        swap(forest, nodes, leaf_of, leaves)
    nudge(forest, nodes, leaf_of)
    draw_leaves(forest, nodes, leaf_of)


@kernel
def grow(forest: Forest, nodes: Array, leaf_of: Array, leaves: int, twigs: int) -> None:
    node = np.int64(forest.leaves[pick(leaves)])
    if depth(node) == MAX_DEPTH:
        return
    here = nodes[node]
    column = propose_column(forest)
    rule = np.random.randint(0, forest.columns.rules[column])
    weight, total, _ = try_split(forest, leaf_of, node, column, rule)
    total += weight * here.value
    parent_was_twig = node != ROOT and nodes[node ^ 1].column == LEAF
    twigs_after = twigs if parent_was_twig else twigs + 1
    log_ratio = (
        split_gain(forest, here.weight, here.total, weight, total)
        + forest.split_odds[depth(node)]
        + math.log(prior_over_proposal(forest, column) * leaves / twigs_after)
    )
    if accept(log_ratio):
        rows.copy(forest.trial, leaf_of)
        set_split(nodes, node, column, rule, weight, total)
        count_use(forest, column, 1)
        nodes[2 * node].value = nodes[2 * node + 1].value = here.value


@kernel
def prune(forest: Forest, nodes: Array, leaf_of: Array, leaves: int, twigs: int) -> None:
    node = np.int64(forest.twigs[pick(twigs)])
    here = nodes[node]
    left = nodes[2 * node]
    gather(nodes, node)
    count_use(forest, here.column, -1)
    log_ratio = -(
        split_gain(forest, here.weight, here.total, left.weight, left.total)
        + forest.split_odds[depth(node)]
        + math.log(prior_over_proposal(forest, here.column) * (leaves - 1) / twigs)
    )
    if accept(log_ratio):
        level_children(forest, nodes, leaf_of, node)
        rows.merge(leaf_of, node)
        here.column = LEAF
        here.value = left.value
    else:
        count_use(forest, here.column, 1)


@kernel
def change(forest: Forest, nodes: Array, leaf_of: Array, leaves: int) -> None:
    """Give any split another rule, on the same column or another."""
    node = np.int64(forest.splits[pick(leaves - 1)])
    here = nodes[node]
    count_use(forest, here.column, -1)
    column, rule = propose_change(forest, here.column, here.rule)
    if 0 <= rule < forest.columns.rules[column]:
        odds = prior_over_proposal(forest, column) / prior_over_proposal(forest, here.column)
        if is_twig(nodes, node):
            change_twig(forest, nodes, leaf_of, node, column, rule, math.log(odds))
        else:
            change_rule(forest, nodes, leaf_of, node, column, rule, math.log(odds))
    count_use(forest, here.column, 1)


@kernel
def nudge(forest: Forest, nodes: Array, leaf_of: Array) -> None:
    """Shift any threshold a little, which is how thresholds move in large samples."""
    leaves, _ = survey(forest, nodes)
    if leaves == 1:
        return
    node = np.int64(forest.splits[pick(leaves - 1)])
    column = nodes[node].column
    old = nodes[node].rule
    columns = forest.columns
    bins = columns.bins[column]
    reach = min(1 / 8, 4 / math.sqrt(len(leaf_of)))  # more rows pin a threshold more closely
    step = int(math.exp(np.random.random() * math.log(2 + bins * reach)))
    new = old + (step if np.random.random() < 0.5 else -step)
    if columns.categorical[column] or pick(MANY_BINS) >= bins - 1:
        return
    if new // bins != old // bins or new >= columns.rules[column]:  # missing values stay put
        return
    ends = forest.ranking.ends[column]
    count = np.int64(0)
    nodes[node].rule = new
    for i in forest.ranking.rows[column, ends[min(old, new) % bins] : ends[max(old, new) % bins]]:
        above = np.int64(leaf_of[i])
        while above >> 1 > node:
            above >>= 1
        if above >> 1 == node:
            forest.moved[count] = i
            forest.trial[i] = leaf_below(columns, nodes, above ^ 1, i)
            count += 1
    if not move_rows(forest, nodes, leaf_of, leaves, count, 0.0):
        nodes[node].rule = old


@kernel
def leaf_below(columns: BinnedColumns, nodes: Array, node: int, row: int) -> int:
    while nodes[node].column != LEAF:
        left = rows.goes_left(columns, nodes[node].column, nodes[node].rule, row)
        node = 2 * node + (0 if left else 1)
    return node


@kernel
def swap(forest: Forest, nodes: Array, leaf_of: Array, leaves: int) -> None:
    """Exchange the rules of a split and of its parent."""
    if leaves > 2:
        node = np.int64(forest.splits[1 + pick(leaves - 2)])
        a = nodes[node]
        b = nodes[node // 2]
        a.column, b.column = b.column, a.column
        a.rule, b.rule = b.rule, a.rule
        if not reroute(forest, nodes, leaf_of, 0.0):
            a.column, b.column = b.column, a.column
            a.rule, b.rule = b.rule, a.rule


@kernel
def change_twig(
    forest: Forest, nodes: Array, leaf_of: Array, node: int, column: int, rule: int, odds: float
) -> None:
    """Change the rule of a split into two leaves, in vector passes however many rows move."""
    here = nodes[node]
    left = nodes[2 * node]
    right = nodes[2 * node + 1]
    gather(nodes, node)
    weight, total, stayed = try_split(forest, leaf_of, node, column, rule)
    total += stayed * left.value + (weight - stayed) * right.value
    gain = split_gain(forest, here.weight, here.total, weight, total)
    if accept(odds + gain - split_gain(forest, here.weight, here.total, left.weight, left.total)):
        level_children(forest, nodes, leaf_of, node)
        rows.copy(forest.trial, leaf_of)
        set_split(nodes, node, column, rule, weight, total)


@kernel
def change_rule(
    forest: Forest, nodes: Array, leaf_of: Array, node: int, column: int, rule: int, odds: float
) -> None:
    """Try a rule at any split, keeping those below. `odds` is the log of prior over proposal."""
    here = nodes[node]
    before = (here.column, here.rule)
    here.column = column
    here.rule = rule
    if not reroute(forest, nodes, leaf_of, odds):
        here.column, here.rule = before


@kernel
def reroute(forest: Forest, nodes: Array, leaf_of: Array, log_ratio: float) -> bool:
    """Accept or reject the tree's altered rules, from the rows that they send to another leaf."""
    leaves, _ = survey(forest, nodes)
    trial = forest.trial
    rows.fill(trial, len(forest.fit), ROOT)
    for node in forest.splits[: leaves - 1]:
        rows.route(forest.columns, nodes[node].column, nodes[node].rule, np.int64(node), trial)
    count = rows.list_moved(leaf_of, trial, forest.moved)
    return move_rows(forest, nodes, leaf_of, leaves, count, log_ratio)


@kernel
def move_rows(
    forest: Forest, nodes: Array, leaf_of: Array, leaves: int, count: int, log_ratio: float
) -> bool:
    """Accept or reject sending the first `count` rows of `moved` to their leaves in `trial`."""
    trial = forest.trial
    residual = forest.residual
    gains = forest.gains
    moved = forest.moved[:count]
    for node in forest.leaves[:leaves]:
        gains[node, 0] = gains[node, 1] = 0.0
    for i in moved:
        old = leaf_of[i]
        new = trial[i]
        weight = forest.weight[i]
        total = weight * (residual[i] + nodes[old].value)
        gains[old, 0] -= weight
        gains[old, 1] -= total
        gains[new, 0] += weight
        gains[new, 1] += total
    noise = forest.hyper[0].noise
    prior = noise / leaf_variance(forest)
    for node in forest.leaves[:leaves]:
        before = nodes[node].weight + prior
        total = nodes[node].total
        after = max(before + gains[node, 0], prior)
        explained = (total + gains[node, 1]) ** 2 / after - total**2 / before
        log_ratio += 0.5 * (explained / noise + math.log(before / after))
    if not accept(log_ratio):
        return False
    for i in moved:
        residual[i] += nodes[leaf_of[i]].value - nodes[trial[i]].value
        leaf_of[i] = trial[i]
    for node in forest.leaves[:leaves]:
        nodes[node].weight = max(nodes[node].weight + gains[node, 0], 0.0)
        nodes[node].total += gains[node, 1]
    return True


@kernel
def try_split(forest: Forest, leaf_of: Array, node: int, column: int, rule: int) -> tuple:
    """Put in `trial` the leaves under this split, and return `sum_proposed` of its left side."""
    rows.copy(leaf_of, forest.trial)
    rows.route(forest.columns, column, rule, node, forest.trial)
    return rows.sum_proposed(leaf_of, forest.trial, 2 * node, forest.weight, forest.residual)


@kernel
def draw_leaves(forest: Forest, nodes: Array, leaf_of: Array) -> None:
    leaves, _ = survey(forest, nodes)
    noise = forest.hyper[0].noise
    prior = leaf_variance(forest)
    for node in forest.leaves[:leaves]:
        leaf = nodes[node]
        variance = 1 / (leaf.weight / noise + 1 / prior)
        value = variance * leaf.total / noise + math.sqrt(variance) * np.random.standard_normal()
        forest.shifts[node] = leaf.value - value
        leaf.value = value
    rows.add_by_leaf(leaf_of, forest.leaves, leaves, forest.shifts, forest.residual)


@kernel
def split_gain(
    forest: Forest, weight: float, total: float, left_weight: float, left_total: float
) -> float:
    """Return the log marginal likelihood of two leaves against that of one."""
    noise = forest.hyper[0].noise
    prior = noise / leaf_variance(forest)
    both = weight + prior
    left = left_weight + prior
    right = max(weight - left_weight, 0.0) + prior
    explained = left_total**2 / left + (total - left_total) ** 2 / right - total**2 / both
    return 0.5 * (explained / noise + math.log(prior / left * both / right))


@kernel
def leaf_variance(forest: Forest) -> float:
    return forest.hyper[0].scale ** 2 / len(forest.nodes)


@kernel
def column_probability(forest: Forest, column: int) -> float:
    """Return the prior probability of one more split on `column`, given all the other splits."""
    hyper = forest.hyper[0]
    mass = forest.uses[column] + hyper.concentration * forest.column_prior[column]
    return mass / (hyper.splits + hyper.concentration)


@kernel
def prior_over_proposal(forest: Forest, column: int) -> float:
    probability = column_probability(forest, column)
    return probability / (EXPLORE / len(forest.uses) + (1 - EXPLORE) * probability)


@kernel
def propose_column(forest: Forest) -> int:
    if np.random.random() < EXPLORE:
        return pick(len(forest.uses))
    hyper = forest.hyper[0]
    remaining = np.random.random() * (hyper.splits + hyper.concentration)
    for column in range(len(forest.uses)):
        remaining -= forest.uses[column] + hyper.concentration * forest.column_prior[column]
        if remaining < 0:
            return column
    return len(forest.uses) - 1


@kernel
def propose_change(forest: Forest, column: int, rule: int) -> tuple:
    """Propose a fresh split, or move one level of a category to the other side."""
    if np.random.random() < 0.5:
        column = propose_column(forest)
        return column, np.random.randint(0, forest.columns.rules[column])
    flipped = ((rule + 1) ^ (1 << pick(min(forest.columns.bins[column], 62)))) - 1
    return column, flipped if forest.columns.categorical[column] else -1


@kernel
def pick(count: int) -> int:
    return int(np.random.random() * count)


@kernel
def accept(log_ratio: float) -> bool:
    """Accept or reject a proposal.

    A number is always drawn, so rounding cannot shift the stream.
    """
    return np.random.random() < math.exp(min(log_ratio, 0.0))
