"""Trees on the covariates' own scale, for PyMC-BART's tools and for draws from the prior."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cre_bayes._utils.numerics import nonzero
from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.binning import Binning
from cre_bayes.scores.bart.forest import HEAP, LEAF, ROOT, Forest, TreePrior
from cre_bayes.scores.bart.kernels.hyper import DENSITY, LEVEL_SPREAD


class Branch(NamedTuple):
    column: int
    cut: float  # values up to this go left
    levels: tuple[float, ...]  # or, for a category, these
    missing_left: bool
    share_left: float  # of the rows that the tree was fitted to
    left: "Branch | float"
    right: "Branch | float"


@dataclass(frozen=True)
class ForestDraws:
    """Some draws of a forest. The methods' names are those that PyMC-BART calls."""

    forests: list[list[Branch | float]]
    n_outputs = 1

    @property
    def n_draws(self) -> int:
        return len(self.forests)

    def sample_posterior(self, x: np.ndarray, draws: list[int], excluded: Any) -> np.ndarray:
        left_out = set() if excluded is None else set(excluded)
        values = [[_predict(tree, x, left_out) for tree in self.forests[i]] for i in draws]
        return np.array([[sum(each, np.zeros(len(x)))] for each in values])

    def predict(self, x: np.ndarray, excluded: Any, shape: int) -> np.ndarray:
        return self.sample_posterior(np.asarray(x, float), [0], excluded)[0]


def describe(op: Any) -> tuple[np.ndarray, Binning, TreePrior]:
    """Read a `pymc_bart.BART` variable's covariates, their bins, and the prior of its trees."""
    x = compat.value_of(op.X)
    y = compat.value_of(op.Y)
    rules = op.split_rules if op.split_rules else ["Continuous"] * x.shape[1]
    binning = Binning.learn(x, np.array([compat.splits_by_level(rule) for rule in rules]))
    columns = np.array(op.split_prior if op.split_prior.size else np.ones(x.shape[1]), float)
    columns[binning.bins + binning.has_missing == 1] *= 1e-6  # a constant splits nothing
    # As in PyMC-BART, a 0/1 outcome says that the forest is on the scale of log odds or probits.
    spread = 3.0 if set(np.unique(y)) == {0, 1} else nonzero(y.std())
    return x, binning, TreePrior(op.m, op.alpha, op.beta, columns, float(y.mean()), spread)


def export(forest: Forest, binning: Binning, centre: float) -> list[Branch | float]:
    """Export the current trees, and the forest's level as one more."""

    def below(nodes: np.ndarray, sizes: np.ndarray, node: int) -> tuple[Branch | float, int]:
        column, rule, value = nodes[node].item()[:3]
        if column == LEAF:
            return value, int(sizes[node])
        (left, m), (right, n) = (below(nodes, sizes, 2 * node + side) for side in (0, 1))
        share = m / (m + n) if m + n else 0.5
        return Branch(column, *binning.meaning(column, rule), share, left, right), m + n

    pairs = zip(forest.nodes, forest.leaf_of, strict=True)
    trees = [below(nodes, np.bincount(rows, minlength=HEAP), ROOT)[0] for nodes, rows in pairs]
    return [*trees, centre + float(forest.hyper["level"][0])]


def draw_prior(op: Any, rng: np.random.Generator) -> np.ndarray:
    """Draw the forest at its own rows, under the prior that backfitting uses."""
    x, binning, prior = describe(op)
    leaf = abs(rng.normal(0, prior.spread)) / np.sqrt(prior.trees)
    concentration = x.shape[1] / (1 / rng.beta(DENSITY, 1) - 1)
    probabilities = rng.dirichlet(concentration * prior.column_prior / prior.column_prior.sum())
    rules = binning.rules
    by_depth = prior.split_probabilities

    def grow(depth: int) -> Branch | float:
        if rng.random() >= by_depth[depth]:
            return rng.normal(0, leaf)
        column = int(rng.choice(len(probabilities), p=probabilities))
        meaning = binning.meaning(column, int(rng.integers(rules[column])))
        return Branch(column, *meaning, np.nan, grow(depth + 1), grow(depth + 1))

    level = rng.normal(prior.centre, LEVEL_SPREAD * prior.spread)
    return ForestDraws([[level, *(grow(0) for _ in range(prior.trees))]]).predict(x, None, 1)[0]


def _predict(tree: Branch | float, x: np.ndarray, excluded: set[int]) -> np.ndarray | float:
    """Predict from one tree. A split on an excluded column is averaged over."""
    if not isinstance(tree, Branch):
        return tree
    left = _predict(tree.left, x, excluded)
    right = _predict(tree.right, x, excluded)
    if tree.column in excluded:
        return tree.share_left * left + (1 - tree.share_left) * right
    values = x[:, tree.column]
    inside = np.isin(values, tree.levels) if tree.levels else values <= tree.cut
    return np.where(np.where(np.isnan(values), tree.missing_left, inside), left, right)
