"""Forests as flat lists of nodes, and their predictions."""

import numpy as np

from cre_bayes.scores.bart.binning import BinnedColumns
from cre_bayes.scores.bart.forest import LEAF, ROOT, Forest
from cre_bayes.scores.bart.kernels import entry, kernel, rows
from cre_bayes.scores.bart.kernels.structure import survey

Array = np.ndarray

# Each tree's nodes in turn, parents first. A tree with s splits has 2s + 1 of them.
STORED = np.dtype(
    [("rule", np.int64), ("value", np.float32), ("column", np.int16), ("node", np.uint8)],
    align=True,
)


@kernel
def pack(forest: Forest, stored: Array, at: int) -> int:
    """Write the forest from position `at`, and return where it ends."""
    for tree in range(len(forest.nodes)):
        leaves, _ = survey(forest, forest.nodes[tree])
        for node in forest.order[: 2 * leaves - 1]:
            source = forest.nodes[tree, node]
            target = stored[at]
            target.node = node
            target.column = source.column
            target.rule = source.rule
            target.value = source.value + (forest.hyper[0].level if tree == 0 else 0.0)
            at += 1
    return at


@entry
def add_forests(
    stored: Array,
    bounds: Array,
    columns: BinnedColumns,
    scratch: tuple[Array, Array, Array],
    out: Array,
) -> None:
    """Add to each row of `out` the prediction of the forest between that row of `bounds`."""
    leaf_of, leaves, values = scratch
    for draw in range(len(bounds)):
        count = 0
        for at in range(bounds[draw, 0], bounds[draw, 1]):
            item = stored[at]
            if item.node == ROOT:
                count = 0
                rows.fill(leaf_of, len(leaf_of), ROOT)
            if item.column == LEAF:
                leaves[count] = item.node
                values[item.node] = item.value
                count += 1
            else:
                rows.route(columns, np.int64(item.column), item.rule, np.int64(item.node), leaf_of)
            if at + 1 == bounds[draw, 1] or stored[at + 1].node == ROOT:
                rows.add_by_leaf(leaf_of, leaves, count, values, out[draw])
