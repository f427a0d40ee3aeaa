"""Candidate rules from every node of a random forest and of a boosted ensemble."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.ensemble import RandomForestRegressor

from cre_bayes._utils.numerics import nonzero
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.rule import Columns, Condition, Rule, rule_of
from cre_bayes.rules.settings import Discovery

MAX_CELLS = 30_000  # for the trees; selection and refinement see every cell
TREE_CELLS = 5_000  # for one tree of the forest

# Left child, right child, feature, and how many of the feature's bins go left.
Tree = tuple[Sequence[int], Sequence[int], Sequence[int], np.ndarray]
Features = list[tuple[Axis, np.ndarray]]  # each an axis with one order of its bins


@dataclass(frozen=True)
class Proposer:
    """Both ensembles, fitted to the standardised pseudo-outcome."""

    features: Features
    centre: float
    scale: float
    forest: Any
    booster: Any
    stretch: float = 1.0  # would undo the shrinkage of shallow trees

    @classmethod
    def fit(cls, evidence: Evidence, depth: int, settings: Discovery, seed: int) -> "Proposer":
        centre = float(np.average(evidence.pseudo_outcome, weights=evidence.mass))
        target = evidence.pseudo_outcome - centre
        scale = nonzero(np.sqrt(np.average(target**2, weights=evidence.mass)))
        features = _features(evidence.axes, evidence.columns, evidence.mass, target)
        cells = np.sort(np.random.default_rng(seed).permutation(len(evidence))[:MAX_CELLS])
        columns = {variable: values[cells] for variable, values in evidence.columns.items()}
        data = (_matrix(features, columns), target[cells] / scale, evidence.mass[cells])
        forest = _forest(*data, depth, settings, seed) if settings.forest_trees else None
        booster = _booster(*data, depth, settings, seed) if settings.boosted_trees else None
        fitted = cls(features, centre, scale, forest, booster)
        moments = np.cov(fitted.predict(columns), target[cells], aweights=evidence.mass[cells])
        return replace(fitted, stretch=moments[0, 1] / moments[0, 0] if moments[0, 0] else 1.0)

    def predict(self, columns: Columns) -> np.ndarray:
        x = _matrix(self.features, columns)
        predictions = []
        if self.forest is not None:
            predictions.append(self.forest.predict(x))
        if self.booster is not None:
            predictions.append(self.booster.inplace_predict(x))
        mean = np.asarray(np.mean(predictions, axis=0, dtype=np.float64))
        return self.centre + self.scale * mean

    def rules(self) -> Counter[Rule]:
        trees = [*_trees_of_forest(self.forest), *_trees_of_booster(self.booster)]
        return Counter(rule for tree in trees for rule in _below(self.features, tree, 0, []))


def boosted_rules(
    axes: list[Axis],
    columns: Columns,
    mass: np.ndarray,
    target: np.ndarray,
    depth: int,
    settings: Discovery,
) -> list[Rule]:
    """List the nodes of boosted trees that are fitted to any values."""
    features = _features(axes, columns, mass, target)
    standard = target / nonzero(target.std())
    booster = _booster(_matrix(features, columns), standard, mass, depth, settings, 0)
    return [rule for tree in _trees_of_booster(booster) for rule in _below(features, tree, 0, [])]


def _trees_of_forest(forest: Any) -> Iterator[Tree]:
    for tree in [each.tree_ for each in getattr(forest, "estimators_", [])]:
        left = np.floor(tree.threshold).astype(int) + 1
        yield tree.children_left, tree.children_right, tree.feature, left


def _trees_of_booster(booster: Any) -> Iterator[Tree]:
    if booster is None:
        return
    model = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]
    for tree in model["model"]["trees"]:
        left = np.ceil(tree["split_conditions"]).astype(int)
        yield tree["left_children"], tree["right_children"], tree["split_indices"], left


def _below(features: Features, tree: Tree, node: int, path: list[Condition]) -> Iterator[Rule]:
    left, right, feature, cut = (field[node] for field in tree)
    if left < 0:
        return
    axis, order = features[feature]
    for child, bins in ((left, order[:cut]), (right, order[cut:])):
        longer = [*path, axis.condition(bins)]
        yield rule_of(longer)
        yield from _below(features, tree, child, longer)


def _features(axes: list[Axis], columns: Columns, mass: np.ndarray, target: np.ndarray) -> Features:
    return [
        (axis, order)
        for axis in axes
        for order in axis.orders(*axis.sums(columns[axis.variable], [mass, mass * target]))
    ]


def _matrix(features: Features, columns: Columns) -> np.ndarray:
    ranks = []
    for axis, order in features:
        rank = np.full(len(axis.present), len(order) // 2, np.float32)
        rank[order] = np.arange(len(order))
        ranks.append(rank[axis.codes(columns[axis.variable])])
    return np.column_stack(ranks)


def _forest(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, depth: int, settings: Discovery, seed: int
) -> Any:
    return RandomForestRegressor(
        settings.forest_trees,
        max_depth=depth,
        max_features=0.5,
        max_leaf_nodes=settings.max_leaves,
        min_weight_fraction_leaf=min(0.5, settings.min_leaf / weight.sum()),
        bootstrap=settings.bootstrap,
        max_samples=TREE_CELLS if settings.bootstrap and len(y) > TREE_CELLS else None,
        random_state=seed,
    ).fit(x, y, sample_weight=weight)


def _booster(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, depth: int, settings: Discovery, seed: int
) -> Any:
    import xgboost

    options = {
        "max_depth": depth,
        "max_leaves": 0 if settings.max_leaves is None else settings.max_leaves,
        "min_child_weight": settings.min_leaf,
        "eta": 0.15,
        "subsample": 0.7,
        "colsample_bynode": 0.8,
        "max_bin": 1024,
        "base_score": 0,
        "nthread": 1,
        "seed": seed,
    }
    data = xgboost.DMatrix(x, y, weight=weight, nthread=1)
    return xgboost.train(options, data, settings.boosted_trees)
