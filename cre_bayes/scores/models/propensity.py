"""Cross-fitted, calibrated propensity scores."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Study
from cre_bayes.scores.models import supervised
from cre_bayes.scores.models.features import Features

LEAST_PROBABILITY = 1e-6
MOST_IN_ARM = 50_000  # cells of the rarer arm, for the default models
TREES_GAIN = 4.0  # in held-out deviance, short of which trees would add only noise


@dataclass(frozen=True)
class PropensityModel:
    """Each estimator's model for each fold, and the logistic regression that pools them."""

    features: Features
    models: list[list[Any]]
    calibration: np.ndarray
    bounds: tuple[float, float]

    def predict(self, x: np.ndarray) -> np.ndarray:
        dense = self.features.dense(x)
        logits = [_mean_logit(folds, dense) for folds in self.models]
        return _calibrated(self.calibration, np.column_stack(logits)).clip(*self.bounds)


@dataclass(frozen=True)
class Propensity:
    scores: np.ndarray
    unclipped: np.ndarray
    bounds: tuple[float, float] | None = None  # None where the scores are to be used as given
    model: PropensityModel | None = None


def estimate_propensity(
    study: Study, estimator: Any, clip: float | None, seed: int, runner: Runner
) -> Propensity:
    """Estimate the propensity scores.

    By default a ridge logistic regression and XGBoost, pooled by how each does out of fold.

    On a few hundred rows boosting alone is mostly noise; the pooling then leans on the
    regression, or on neither.
    """
    if study.about.roles.propensity is not None:
        return _known(study, seed, runner)
    unclipped, model = predict_arm(study, 1, estimator, seed, runner)
    bounds = _bounds(study, clip)
    return Propensity(unclipped.clip(*bounds), unclipped, bounds, replace(model, bounds=bounds))


def predict_arm(
    study: Study, arm: int, estimator: Any, seed: int, runner: Runner
) -> tuple[np.ndarray, PropensityModel]:
    """Return each cell's probability of one arm, and the model for new rows."""
    features = Features.learn(study)
    inside = (study.arm == arm).astype(float)
    folds = dealings(study)
    x = features.dense(study.x)
    share = study.mass / study.rows
    problem = supervised.Problem(x, inside, study.mass, study.fold, "binary")
    used = slice(None) if estimator is not None else _affordable(inside)
    problem = problem.take(used)

    def cross_fitted(model: Any, dealt: list[np.ndarray]) -> tuple[list[Any], np.ndarray]:
        fits = supervised.cross_fits(model, problem, [d[used] for d in dealt], seed, runner)
        probabilities = map(supervised.out_of_fold, fits, repeat(x), dealt)
        return list(chain(*fits)), np.mean(list(map(_logit, probabilities)), axis=0)

    def loss(*fits: tuple[list[Any], np.ndarray]) -> float:
        return _calibrate([logits for _, logits in fits], inside, share)[1]

    if estimator is not None:
        fits = [cross_fitted(estimator, folds)]
    else:  # balancing refits the linear part, so one dealing will do for it
        fits = [cross_fitted(_ridge_logistic(study), folds[:1])]
        tuning = supervised.tune(problem, 0)
        trees = cross_fitted(tuning, folds[:1])
        if 2 * (loss(*fits) - loss(*fits, trees)) * assignments(study) > TREES_GAIN:
            fits.append(cross_fitted(tuning, folds) if folds[1:] else trees)
    models = [each[0] for each in fits]
    logits = [each[1] for each in fits]
    calibration = _calibrate(logits, inside, share)[0]
    if estimator is None:
        # A row's out-of-fold score errs against its own treatment. An outcome model that is given
        # both it and the covariates can tell, and the effect is biased. The folds' mean cannot.
        logits[0] = _mean_logit(models[0], x)
    probability = _calibrated(calibration, np.column_stack(logits))
    return probability, PropensityModel(
        features, models, calibration, (LEAST_PROBABILITY, 1 - LEAST_PROBABILITY)
    )


def _affordable(inside: np.ndarray) -> np.ndarray | slice:
    """Choose the cells to learn from. Calibration and balancing then see them all."""
    wanted = MOST_IN_ARM * len(inside) / max(min(inside.sum(), len(inside) - inside.sum()), 1)
    if wanted >= len(inside):
        return slice(None)
    return np.sort(np.random.default_rng(0).permutation(len(inside))[: int(wanted)])


def _known(study: Study, seed: int, runner: Runner) -> Propensity:
    """Return the given probabilities, tilted by person-time if the outcome is a rate.

    If treatment halves follow-up, a person-year is treated at half the odds that a person is.
    """
    if np.ptp(study.exposure) == 0:
        return Propensity(study.propensity, study.propensity)
    control, treated = expected_exposure(study, seed, runner).T
    scores = expit(logit(study.propensity) + np.log(treated / control))
    return Propensity(scores, scores, (LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))


def expected_exposure(study: Study, seed: int, runner: Runner) -> np.ndarray:
    """Return each cell's relative time at risk under each arm, as cells × arms."""
    x, blocks = Features.learn(study).dense_with_blocks(study.x)
    people = study.count * study.weight
    time = study.exposure / study.exposure.mean()
    problem = supervised.Problem(x, time, people / people.mean(), study.fold, "count", blocks)
    arms = (study.treatment == arm for arm in study.arms)
    return np.column_stack(
        [supervised.held_out(None, problem, dealings(study), seed, runner, arm) for arm in arms]
    )


def _ridge_logistic(study: Study) -> Any:
    # Rows of a cluster may share their treatment, and then carry no more evidence than one.
    strength = 0.5 * assignments(study) / study.rows
    model = LogisticRegression(max_iter=500)
    # scikit-learn 1.10 replaced C by its inverse.
    penalty = {"alpha": 1 / strength} if "alpha" in model.get_params() else {"C": strength}
    return make_pipeline(StandardScaler(), model.set_params(**penalty))


def assignments(study: Study, cells: np.ndarray | bool = True) -> float:
    """Count the independent assignments of treatment among these cells, at least."""
    count = study.count * cells
    if not study.clustered:
        return float(count.sum())
    mixed = study.in_mixed_cluster
    return float(count[mixed].sum() + len(np.unique(study.cluster[cells & ~mixed])))


def _logit(probability: np.ndarray) -> np.ndarray:
    return logit(probability.astype(np.float64).clip(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))


def _mean_logit(folds: list[Any], x: np.ndarray) -> np.ndarray:
    return np.mean([_logit(supervised.predict(model, x)) for model in folds], axis=0)


def _calibrated(calibration: np.ndarray, logits: np.ndarray) -> np.ndarray:
    return expit(calibration[0] + logits @ calibration[1:])


def _calibrate(
    columns: Sequence[np.ndarray], inside: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, float]:
    """Calibrate by Platt scaling, and return the loss too.

    Only noise could make a slope negative.
    """
    logits = np.column_stack(columns)
    centre = share @ logits
    design = np.column_stack([np.ones(len(logits)), logits - centre])

    def loss(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        linear = design @ coefficients
        value = share @ (np.logaddexp(0, linear) - inside * linear)
        return value, design.T @ (share * (expit(linear) - inside))

    start = np.r_[logit(share @ inside), np.full(logits.shape[1], 1 / logits.shape[1])]
    limits = [(None, None)] + [(0, 2)] * logits.shape[1]
    best = minimize(loss, start, jac=True, bounds=limits, method="L-BFGS-B")
    return np.r_[best.x[0] - centre @ best.x[1:], best.x[1:]], float(best.fun)


def least_probability(study: Study, share: float, clip: float | None) -> float:
    """Return where to clip: 5 / (√n log n), but well below a rare arm's share.

    The formula is that of Gruber and others (2022).
    """
    units = assignments(study)
    return min(5 / (np.sqrt(units) * np.log(units)), share / 4) if clip is None else clip


def _bounds(study: Study, clip: float | None) -> tuple[float, float]:
    treated = float(np.average(study.treatment, weights=study.mass))
    low, high = (least_probability(study, share, clip) for share in (treated, 1 - treated))
    target = study.about.roles.target
    # Only the ATE divides by the score, and overlap weights divide by nothing.
    if target != "ate":
        low = 0
    if target == "overlap":
        high = 0
    return max(low, LEAST_PROBABILITY), 1 - max(high, LEAST_PROBABILITY)
