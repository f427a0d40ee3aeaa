"""Forests as flat lists of nodes, and their predictions."""

import numpy as np

from cre_bayes.bart.binning import Columns
from cre_bayes.bart.forest import LEAF, ROOT, Forest
from cre_bayes.bart.kernels import kernel, rows
from cre_bayes.bart.kernels.moves import survey

Array = np.ndarray

# Each tree's nodes in turn, parents first. A tree with s splits has 2s + 1 of them.
STORED = np.dtype(
    [("rule", np.int64), ("value", np.float32), ("column", np.int16), ("node", np.uint8)],
    align=True,
)


@kernel
def pack(forest: Forest, stored: Array) -> None:
    at = 0
    for tree in range(len(forest.nodes)):
        leaves, _ = survey(forest, forest.nodes[tree])
        for node in forest.order[: 2 * leaves - 1]:
            source, target = forest.nodes[tree, node], stored[at]
            target.node, target.column, target.rule = node, source.column, source.rule
            target.value = source.value + (forest.hyper[0].level if tree == 0 else 0.0)
            at += 1


@kernel
def add_forest(
    stored: Array, columns: Columns, paths: Array, leaves: Array, values: Array, out: Array
) -> None:
    """Add one stored forest's prediction to `out`. `paths`, `leaves` and `values` are scratch."""
    count = side = 0
    for at in range(len(stored)):
        item = stored[at]
        if item.node == ROOT:
            count = 0
            for i in range(len(out)):
                paths[side, i] = ROOT
        if item.column == LEAF:
            leaves[count], values[item.node] = item.node, item.value
            count += 1
        else:
            column, node = np.int64(item.column), np.int64(item.node)
            rows.route(columns, column, item.rule, node, paths[side], paths[1 - side])
            side = 1 - side
        if at + 1 == len(stored) or stored[at + 1].node == ROOT:
            rows.add_by_leaf(paths[side], leaves, count, values, out)
