"""Regressions on rows held out in turn, by XGBoost or a user's scikit-learn estimator."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from cre_bayes.data.study import FOLDS
from cre_bayes.parallel import Runner

OBJECTIVES = {"continuous": "reg:squarederror", "binary": "reg:logistic", "count": "count:poisson"}
MAX_ROUNDS, PATIENCE, CHECK_EVERY = 600, 30, 5


@dataclass(frozen=True)
class Problem:
    """A regression of `y` on `x`, with each row's cross-fitting fold."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    fold: np.ndarray
    family: str

    def take(self, rows: np.ndarray) -> "Problem":
        return Problem(self.x[rows], self.y[rows], self.weight[rows], self.fold[rows], self.family)


def cross_fit(estimator: Any, problem: Problem, seed: int, runner: Runner) -> list[Any]:
    """For each fold, a model fitted to the other folds."""
    rounds = choose_rounds(problem, seed) if estimator is None else 0

    def fit_without(fold: int) -> Any:
        return fit(estimator, problem.take(problem.fold != fold), seed, rounds)

    return runner.local().map(fit_without, range(FOLDS), "Cross-fitting")


def out_of_fold(models: list[Any], x: np.ndarray, fold: np.ndarray) -> np.ndarray:
    predictions = np.empty(len(x))
    for k in np.unique(fold):
        predictions[fold == k] = predict(models[k], x[fold == k])
    return predictions


def fit(estimator: Any, problem: Problem, seed: int, rounds: int) -> Any:
    if estimator is None:
        return Boosted(problem, seed).grow(rounds)
    model = clone(estimator)
    unseeded = [
        k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    y = problem.y.astype(int) if is_classifier(model) else problem.y
    if np.ptp(problem.weight) == 0:
        return model.fit(problem.x, y)
    return model.fit(problem.x, y, **{weight_argument(model): problem.weight})


def predict(model: Any, x: np.ndarray) -> np.ndarray:
    if isinstance(model, Boosted) or not is_classifier(model):
        return np.ravel(model.predict(x))
    return model.predict_proba(x) @ model.classes_


def weight_argument(estimator: Any) -> str:
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return f"{name}__{weight_argument(last)}"
    if not has_fit_parameter(estimator, "sample_weight"):
        raise ValueError(
            f"{type(estimator).__name__} takes no sample_weight, which `weights` and `exposure` "
            "need. Choose an estimator that does."
        )
    return "sample_weight"


class Boosted:
    """Shallow boosted trees, on XGBoost's own interface, which costs far less for each round."""

    def __init__(self, problem: Problem, seed: int) -> None:
        import xgboost

        mean = np.average(problem.y, weights=problem.weight)
        deviation = np.sqrt(np.average((problem.y - mean) ** 2, weights=problem.weight))
        # XGBoost works in single precision and its penalties have units, so standardise.
        self.shift = mean if problem.family == "continuous" else 0.0
        self.scale = {"continuous": deviation, "binary": 1.0, "count": mean}[problem.family] or 1.0
        start = (mean - self.shift) / self.scale
        self._data: Any = xgboost.DMatrix(
            problem.x, (problem.y - self.shift) / self.scale, weight=problem.weight, nthread=1
        )
        settings = {
            "objective": OBJECTIVES[problem.family],
            "base_score": np.clip(start, 1e-4, 1 - 1e-4) if problem.family != "continuous" else 0,
            "max_depth": 3,
            "eta": 0.15,
            "min_child_weight": 5 if problem.family == "continuous" else 2,
            "max_bin": 128,
            "nthread": 1,
            "seed": seed,
        }
        self._booster, self.rounds = xgboost.Booster(settings, [self._data]), 0

    def grow(self, rounds: int, *, last: bool = True) -> "Boosted":
        for number in range(self.rounds, self.rounds + rounds):
            self._booster.update(self._data, number)
        self.rounds += rounds
        if last:
            self._data, self._booster = None, self._booster.copy()  # lets go of the training rows
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.shift + self.scale * self._booster.inplace_predict(x).astype(np.float64)


def choose_rounds(problem: Problem, seed: int) -> int:
    """Stop early on one fold, and use that many rounds for all."""
    held_out = problem.fold == problem.fold.min()
    check, model = problem.take(held_out), Boosted(problem.take(~held_out), seed)
    best, best_rounds = np.inf, CHECK_EVERY
    while model.rounds < min(MAX_ROUNDS, best_rounds + PATIENCE):
        errors = model.grow(CHECK_EVERY, last=False).predict(check.x) - check.y
        loss = float(np.average(errors**2, weights=check.weight))
        if loss < best * (1 - 1e-4):
            best, best_rounds = loss, model.rounds
    return best_rounds
