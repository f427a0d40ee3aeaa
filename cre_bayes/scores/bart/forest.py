"""The state of one sum of trees, as arrays that the kernels update in place."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cre_bayes.scores.bart.binning import BinnedColumns, RowsByCode

# Trees are heaps: the root is 1 and the children of k are 2k and 2k + 1. A node's number is a byte.
MAX_DEPTH = 7
HEAP = 2 ** (MAX_DEPTH + 1)
ROOT = 1
LEAF = -1

NODE = np.dtype(
    [
        ("column", np.int64),  # LEAF, or the column split on
        ("rule", np.int64),
        ("value", np.float64),
        ("weight", np.float64),  # of the rows in a leaf
        ("total", np.float64),  # weighted sum of what the other trees leave unexplained there
    ]
)

HYPER = np.dtype(
    [
        ("level", np.float64),  # added to the trees, so that they may shrink to nothing
        ("scale", np.float64),  # prior standard deviation of the sum of the trees
        ("concentration", np.float64),  # of the Dirichlet prior on split variables
        ("spread", np.float64),  # prior scale of the level and of `scale`
        ("noise", np.float64),  # variance of the outcome
        ("splits", np.int64),
    ]
)


@dataclass(frozen=True)
class TreePrior:
    """What a BART variable says about its trees."""

    trees: int
    alpha: float
    beta: float
    column_prior: np.ndarray
    centre: float
    spread: float

    @property
    def split_probabilities(self) -> np.ndarray:
        """The probability that a node splits, at each depth."""
        return np.append(self.alpha * (1.0 + np.arange(MAX_DEPTH)) ** -self.beta, 0.0)


class Forest(NamedTuple):
    columns: BinnedColumns
    ranking: RowsByCode
    column_prior: np.ndarray
    split_odds: np.ndarray  # by depth: log prior odds of a node with two leaves against a leaf
    basis: np.ndarray  # the forest enters the mean as basis * fit
    weight: np.ndarray  # row weight * basis²
    nodes: np.ndarray  # tree × heap
    leaf_of: np.ndarray  # tree × row, padded with 0 to a multiple of eight rows
    uses: np.ndarray  # splits on each column
    hyper: np.ndarray
    fit: np.ndarray
    # Scratch space.
    residual: np.ndarray
    trial: np.ndarray
    order: np.ndarray
    leaves: np.ndarray
    splits: np.ndarray
    twigs: np.ndarray  # nodes whose children are both leaves
    shifts: np.ndarray
    gains: np.ndarray  # by leaf: the weight and total that a move would bring
    moved: np.ndarray


def plant(
    columns: BinnedColumns,
    ranking: RowsByCode,
    prior: TreePrior,
    basis: np.ndarray,
    weight: np.ndarray,
) -> Forest:
    """Make a forest of single leaves.

    It leaves out the prior's centre, which may dwarf its spread.
    """
    width, rows = columns.codes.shape
    weight = (weight * basis**2).astype(np.float32)
    leaf_of = np.zeros((prior.trees, rows + -rows % 8), np.uint8)
    leaf_of[:, :rows] = ROOT
    nodes = np.zeros((prior.trees, HEAP), NODE)
    nodes["column"] = LEAF
    nodes["weight"][:, ROOT] = weight.sum(dtype=float)
    hyper = np.array([(0.0, prior.spread / 2, width, prior.spread, 1.0, 0)], HYPER)
    return Forest(
        columns=columns,
        ranking=ranking,
        column_prior=prior.column_prior / prior.column_prior.sum(),
        split_odds=_split_odds(prior),
        basis=np.array(basis, np.float32),
        weight=weight,
        nodes=nodes,
        leaf_of=leaf_of,
        uses=np.zeros(width, np.int64),
        hyper=hyper,
        fit=np.zeros(rows, np.float32),
        residual=np.zeros(rows, np.float32),
        trial=np.zeros_like(leaf_of[0]),
        order=np.zeros(HEAP, np.uint8),
        leaves=np.zeros(HEAP, np.int32),
        splits=np.zeros(HEAP, np.uint8),
        twigs=np.zeros(HEAP, np.uint8),
        shifts=np.zeros(HEAP),
        gains=np.zeros((HEAP, 2)),
        moved=np.zeros(rows + 8, np.uint32),
    )


def _split_odds(prior: TreePrior) -> np.ndarray:
    splits = prior.split_probabilities
    return np.log(splits[:-1]) + 2 * np.log1p(-splits[1:]) - np.log1p(-splits[:-1])
