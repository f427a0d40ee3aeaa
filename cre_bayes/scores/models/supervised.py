"""Regressions on rows held out in turn, by the default model or a user's scikit-learn estimator."""

import inspect
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from cre_bayes._utils.numerics import nonzero
from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.study import FOLDS, Study
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.ridge import Ridge

OBJECTIVES = {"continuous": "reg:squarederror", "binary": "reg:logistic", "count": "count:poisson"}
MAX_ROUNDS = 600
PATIENCE = 20
CHECK_EVERY = 5
CHECKED_ROWS = 400  # tuning holds out folds in turn, until it has predicted this many rows


@dataclass(frozen=True)
class Problem:
    """A regression of `y` on `x`, with each row's cross-fitting fold."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    fold: np.ndarray
    family: str
    # Each column's block in the default model's ridge regression. Without them it has trees alone.
    blocks: np.ndarray | None = None

    @classmethod
    def of_outcome(cls, study: Study, default_model: bool = True) -> "Problem":
        features = Features.learn(study)
        x = study.x
        x, blocks = features.dense_with_blocks(x) if default_model else (features.dense(x), None)
        return cls(x, study.outcome, study.mass, study.fold, study.about.family, blocks)

    def take(self, rows: np.ndarray | slice) -> "Problem":
        names = ("x", "y", "weight", "fold")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def with_treatment(self, treatment: np.ndarray) -> "Problem":
        """Add the treatment as a last column, in a block that is not shrunk with the rest."""
        blocks = None if self.blocks is None else np.r_[self.blocks, self.blocks.max() + 1]
        return replace(self, x=np.column_stack([self.x, treatment.astype("f4")]), blocks=blocks)


def in_arm(x: np.ndarray, arm: int) -> np.ndarray:
    """Set the last column, which is the treatment, to one arm."""
    return np.column_stack([x[:, :-1], np.full(len(x), arm, np.float32)])


@dataclass(frozen=True)
class Tuning:
    """What the default model's folds share."""

    rounds: int
    penalties: np.ndarray | None  # of each block of the ridge regression, if there is one


class Stopped(NamedTuple):
    """Boosting, at the round where it best predicted the rows held out."""

    loss: float
    rounds: int
    residual: np.ndarray
    is_held_out: np.ndarray


def cross_fit(estimator: Any, problem: Problem, seed: int, runner: Runner) -> list[Any]:
    """Fit for each fold a model of the other folds. `None` stands for the default model."""
    estimator = tune(problem, seed) if estimator is None else estimator

    def fit_without(fold: int) -> Any:
        return fit(estimator, problem.take(problem.fold != fold), seed)

    return runner.local().map(fit_without, range(FOLDS), "Cross-fitting")


def cross_fits(
    estimator: Any, problem: Problem, dealings: list[np.ndarray], seed: int, runner: Runner
) -> list[list[Any]]:
    """Cross-fit for each dealing of the folds, with one tuning."""
    estimator = tune(problem, seed) if estimator is None else estimator
    return [cross_fit(estimator, replace(problem, fold=fold), seed, runner) for fold in dealings]


def held_out(
    estimator: Any,
    problem: Problem,
    dealings: list[np.ndarray],
    seed: int,
    runner: Runner,
    known: np.ndarray | slice = slice(None),
) -> np.ndarray:
    """Predict each row from the `known` rows of other folds, and average over the dealings."""
    fits = cross_fits(estimator, problem.take(known), [d[known] for d in dealings], seed, runner)
    pairs = zip(fits, dealings, strict=True)
    return np.mean([out_of_fold(models, problem.x, fold) for models, fold in pairs], axis=0)


def out_of_fold(models: list[Any], x: np.ndarray, fold: np.ndarray) -> np.ndarray:
    predictions = np.empty(len(x))
    for k in np.unique(fold):
        predictions[fold == k] = predict(models[k], x[fold == k])
    return predictions


def fit(estimator: Any, problem: Problem, seed: int) -> Any:
    if isinstance(estimator, Tuning):
        return _started(problem, estimator.penalties, seed).grow(estimator.rounds)
    model = clone(estimator)
    unseeded = [
        k for k, v in model.get_params().items() if k.endswith("random_state") and v is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed))
    y = problem.y.astype(int) if is_classifier(model) else problem.y
    weights = {weight_argument(model): problem.weight} if np.ptp(problem.weight) else {}
    with one_thread_each():  # OpenMP's limit belongs to the thread which sets it
        return model.fit(problem.x, y, **weights)


def predict(model: Any, x: np.ndarray) -> np.ndarray:
    if isinstance(model, Boosted) or not is_classifier(model):
        return np.ravel(model.predict(x))
    return model.predict_proba(x) @ model.classes_


def weight_argument(estimator: Any) -> str:
    """Return the keyword under which `fit` takes weights, also for the models inside it."""
    if isinstance(estimator, Pipeline):
        name, last = estimator.steps[-1]
        return f"{name}__{weight_argument(last)}"
    if has_fit_parameter(estimator, "sample_weight"):
        return "sample_weight"
    if inspect.getfullargspec(estimator.fit).varkw:  # a search, a stack or another wrapper
        inner = [each for _, each in getattr(estimator, "estimators", ()) if each != "drop"]
        if inner and all(weight_argument(each) == "sample_weight" for each in inner):
            return "sample_weight"
        for name in ("estimator", "regressor"):
            if getattr(estimator, name, None) is not None:
                return weight_argument(getattr(estimator, name))
    raise ValueError(
        f"{type(estimator).__name__} takes no sample_weight, which `weights` and `exposure` "
        "need. Choose an estimator that does."
    )


class Boosted:
    """Shallow boosted trees that start from a ridge regression, or from the mean.

    It uses XGBoost's own interface, which costs far less for each round.
    """

    def __init__(self, problem: Problem, seed: int, ridge: Ridge | None) -> None:
        import xgboost

        mean = np.average(problem.y, weights=problem.weight)
        deviation = np.sqrt(np.average((problem.y - mean) ** 2, weights=problem.weight))
        # XGBoost works in single precision and its penalties have units, so standardise.
        self.shift = mean if problem.family == "continuous" else 0.0
        self.scale = nonzero(
            {"continuous": deviation, "binary": 1.0, "count": mean}[problem.family]
        )
        start = (mean - self.shift) / self.scale
        self.ridge = ridge
        self._family = problem.family
        self._data: Any = xgboost.DMatrix(
            problem.x,
            (problem.y - self.shift) / self.scale,
            weight=problem.weight,
            base_margin=self._margin(problem.x),
            nthread=1,
        )
        settings = {
            "objective": OBJECTIVES[problem.family],
            "base_score": np.clip(start, 1e-4, 1 - 1e-4) if problem.family != "continuous" else 0,
            "max_depth": 3,
            "eta": 0.15,
            "min_child_weight": 5 if problem.family == "continuous" else 2,
            "max_bin": int(np.clip(len(problem.y) // 40, 32, 512)),
            "nthread": 1,
            "seed": seed,
        }
        self._booster = xgboost.Booster(settings, [self._data])
        self.rounds = 0

    def grow(self, rounds: int, *, last: bool = True) -> "Boosted":
        for number in range(self.rounds, self.rounds + rounds):
            self._booster.update(self._data, number)
        self.rounds += rounds
        if last:
            # Let go of the training rows.
            self._data = None
            self._booster = self._booster.copy()
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        scaled = self._booster.inplace_predict(x, base_margin=self._margin(x))
        return self.shift + self.scale * scaled.astype(np.float64)

    def _margin(self, x: np.ndarray) -> np.ndarray | None:
        """Return the ridge regression's linear predictor, for the standardised outcome."""
        if self.ridge is None:
            return None
        linear = self.ridge.linear_predictor(x)
        if self._family == "count":
            return linear - np.log(self.scale)
        return (linear - self.shift) / self.scale


def tune(problem: Problem, seed: int) -> Tuning:
    """Choose the rounds, and whether to start from a ridge regression, by cross-validation."""
    starts = [None] if problem.blocks is None else [_ridge(problem, None).penalties, None]
    results = [(_tuned(problem, penalties, seed), penalties) for penalties in starts]
    best, penalties = min(results, key=lambda result: result[0].loss)
    return Tuning(best.rounds, penalties)


def untuned(problem: Problem, rounds: int) -> Tuning:
    """Start from a ridge regression, and take so many rounds."""
    return Tuning(rounds, _ridge(problem, None).penalties)


def beyond_slopes(problem: Problem, most_rounds: int) -> Stopped:
    """Boost trees on what a ridge regression leaves. Rows not held out get a residual too."""
    models = _without_some_folds(problem, _ridge(problem, None).penalties, 0)
    stopped = _early_stop(models, problem, 1, most_rounds)
    in_sample = problem.y - next(iter(models.values())).predict(problem.x)
    return stopped._replace(residual=np.where(stopped.is_held_out, stopped.residual, in_sample))


def _tuned(problem: Problem, penalties: np.ndarray | None, seed: int) -> Stopped:
    models = _without_some_folds(problem, penalties, seed)
    return _early_stop(models, problem, CHECK_EVERY if penalties is None else 1, MAX_ROUNDS)


def _without_some_folds(
    problem: Problem, penalties: np.ndarray | None, seed: int
) -> dict[int, Boosted]:
    folds, sizes = np.unique(problem.fold, return_counts=True)
    return {
        k: _started(problem.take(problem.fold != k), penalties, seed)
        for k in folds[np.cumsum(sizes) - sizes < CHECKED_ROWS]
    }


def _started(problem: Problem, penalties: np.ndarray | None, seed: int) -> Boosted:
    return Boosted(problem, seed, None if penalties is None else _ridge(problem, penalties))


def _early_stop(models: dict[int, Boosted], problem: Problem, step: int, most: int) -> Stopped:
    """Grow each model without its fold, until the error in those folds stops falling."""
    checks = {k: problem.take(problem.fold == k) for k in models}
    residual = np.full(len(problem.y), np.nan)
    best = Stopped(np.inf, CHECK_EVERY, residual, np.isin(problem.fold, list(models)))
    rounds = 0
    while rounds < min(most, best.rounds + PATIENCE):
        for k, check in checks.items():
            predicted = models[k].grow(step, last=False).predict(check.x)
            residual[problem.fold == k] = check.y - predicted
        loss = np.nansum(problem.weight * residual**2)
        rounds = rounds + step
        step = CHECK_EVERY
        if loss < best.loss * (1 - 1e-4):
            best = Stopped(loss, rounds, residual.copy(), best.is_held_out)
    return best


def _ridge(problem: Problem, penalties: np.ndarray | None) -> Ridge:
    assert problem.blocks is not None
    return Ridge.fit(
        problem.x, problem.y, problem.weight, problem.family, problem.blocks, penalties
    )
