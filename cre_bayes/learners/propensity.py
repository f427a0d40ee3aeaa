"""Cross-fitted, calibrated propensity scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cre_bayes.data.study import Study
from cre_bayes.learners import supervised
from cre_bayes.learners.features import Dense
from cre_bayes.parallel import Runner


@dataclass(frozen=True)
class PropensityModel:
    """Each estimator's model for each fold, and the logistic regression that pools them."""

    features: Dense
    models: list[list[Any]]
    calibration: np.ndarray
    bounds: tuple[float, float]

    def predict(self, x: np.ndarray) -> np.ndarray:
        dense = self.features.apply(x)
        logits = [
            np.mean([_logit(supervised.predict(model, dense)) for model in folds], axis=0)
            for folds in self.models
        ]
        return _calibrated(self.calibration, np.column_stack(logits)).clip(*self.bounds)


@dataclass(frozen=True)
class Propensity:
    scores: np.ndarray
    unclipped: np.ndarray
    model: PropensityModel | None = None  # None where the scores were given


def estimate_propensity(
    study: Study, estimator: Any, clip: float | None, seed: int, runner: Runner
) -> Propensity:
    """By default a ridge logistic regression and XGBoost, pooled by how each does out of fold.

    On a few hundred rows boosting alone is mostly noise; the pooling then leans on the
    regression, or on neither.
    """
    if study.about.roles.propensity is not None:
        return Propensity(study.propensity, study.propensity)
    features = Dense.learn(study.about.variables, study.x)
    problem = supervised.Problem(
        features.apply(study.x), study.treatment, study.mass, study.fold, "binary"
    )
    estimators = [_ridge_logistic(study), None] if estimator is None else [estimator]
    models = [supervised.cross_fit(each, problem, seed, runner) for each in estimators]
    logits = np.column_stack(
        [_logit(supervised.out_of_fold(folds, problem.x, study.fold)) for folds in models]
    )
    calibration = _calibrate(logits, study)
    unclipped, bounds = _calibrated(calibration, logits), _bounds(study, clip)
    model = PropensityModel(features, models, calibration, bounds)
    return Propensity(unclipped.clip(*bounds), unclipped, model)


def _ridge_logistic(study: Study) -> Any:
    # Rows of a cluster may share their treatment, and then carry no more evidence than one.
    strength = 0.5 * _units(study) / study.rows
    model = LogisticRegression(max_iter=500)
    # scikit-learn 1.10 replaced C by its inverse.
    penalty = {"alpha": 1 / strength} if "alpha" in model.get_params() else {"C": strength}
    return make_pipeline(StandardScaler(), model.set_params(**penalty))


def _units(study: Study) -> float:
    """How many independent assignments of treatment there were, at least."""
    if not study.clustered:
        return study.rows
    size = np.bincount(study.cluster, study.count)
    treated = np.bincount(study.cluster, study.count * study.treatment)
    mixed = (treated > 0) & (treated < size)
    return float(np.where(mixed, size, size > 0).sum())


def _logit(chance: np.ndarray) -> np.ndarray:
    return logit(chance.astype(np.float64).clip(1e-6, 1 - 1e-6))


def _calibrated(calibration: np.ndarray, logits: np.ndarray) -> np.ndarray:
    return expit(calibration[0] + logits @ calibration[1:])


def _calibrate(logits: np.ndarray, study: Study) -> np.ndarray:
    """Platt scaling. Slopes cannot be negative, since noise alone makes them so out of fold."""
    share = study.mass / study.rows
    centre = share @ logits
    design = np.column_stack([np.ones(len(logits)), logits - centre])

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        linear = design @ coefficients
        value = share @ (np.logaddexp(0, linear) - study.treatment * linear)
        return value, design.T @ (share * (expit(linear) - study.treatment))

    start = np.r_[logit(share @ study.treatment), np.full(logits.shape[1], 1 / logits.shape[1])]
    limits = [(None, None)] + [(0, 2)] * logits.shape[1]
    best = minimize(loss, start, jac=True, bounds=limits, method="L-BFGS-B").x
    return np.r_[best[0] - centre @ best[1:], best[1:]]


def _bounds(study: Study, clip: float | None) -> tuple[float, float]:
    """By default Gruber and others' (2022) 5 / (√n log n), but well below a rare arm's share."""
    treated = float(np.average(study.treatment, weights=study.mass))
    units = _units(study)
    bound = 5 / (np.sqrt(units) * np.log(units))
    low, high = (
        min(bound, share / 4) if clip is None else clip for share in (treated, 1 - treated)
    )
    target, tiny = study.about.roles.target, 1e-6
    # Only the ATE divides by the score, and overlap weights divide by nothing.
    return max(low * (target == "ate"), tiny), 1 - max(high * (target != "overlap"), tiny)
