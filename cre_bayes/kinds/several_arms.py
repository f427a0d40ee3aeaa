"""Several arms: one model of their chances, and from it each arm's comparison with the control.

The other arms' rows stay in a comparison as bystanders, so that all describe the same population.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax

from cre_bayes.data.study import BYSTANDER, Study
from cre_bayes.learners import supervised
from cre_bayes.learners.balancing import balanced_chance
from cre_bayes.learners.features import Features
from cre_bayes.learners.prognosis import from_other_half
from cre_bayes.learners.propensity import TINY, expected_exposure, least_chance, ridge_logistic
from cre_bayes.parallel import Runner


def comparisons(
    study: Study, estimator: Any, clip: float | None, seed: int, runner: Runner
) -> list[Study]:
    """Return a study of two arms for each arm but the control."""
    pairs = [_pair(study, arm) for arm in study.arms[1:]]
    if len(pairs) == 1:
        return pairs
    if study.chances is None:
        chances = _estimated(study, estimator, seed, runner)
    else:
        chances = np.column_stack([1 - study.chances.sum(axis=1), study.chances])
        if np.ptp(study.exposure) > 0:  # rates are averaged over person-time
            chances = chances * expected_exposure(study, seed, runner)
            chances /= chances.sum(axis=1, keepdims=True)
    pairs = [
        replace(pair, propensity=chances[:, arm] / (chances[:, arm] + chances[:, 0]))
        for arm, pair in enumerate(pairs, 1)
    ]
    both = np.stack([chances, chances], axis=-1)
    if study.chances is None or np.ptp(study.exposure) > 0:
        both[..., 1] = _balanced(study, pairs, chances, clip, seed, runner)
        both[..., 0] = chances.clip([least_chance(study, each, clip) for each in _shares(study)])
    # A control is weighted by 1 / (1 - score), as with two arms.
    return [
        replace(pair, weighting=np.where(study.arm[:, None] == 0, 1 - both[:, 0], both[:, arm]))
        for arm, pair in enumerate(pairs, 1)
    ]


def _shares(study: Study) -> np.ndarray:
    return np.bincount(study.arm, study.mass) / study.rows


def _pair(study: Study, arm: int) -> Study:
    about = study.about
    if about.arms:
        about = replace(about, treated=about.arms[arm], arms=(about.arms[0], about.arms[arm]))
    treatment = np.select([study.arm == 0, study.arm == arm], [0.0, 1.0], BYSTANDER)
    cost = None if study.cost is None else study.cost[:, [arm - 1]]
    return replace(study, about=about, treatment=treatment, chances=None, cost=cost)


def _estimated(study: Study, estimator: Any, seed: int, runner: Runner) -> np.ndarray:
    """Cross-fit a multinomial ridge regression and XGBoost, or the user's classifier; and pool."""
    from xgboost import XGBClassifier

    x = Features.learn(study).dense(study.x)
    problem = supervised.Problem(x, study.treatment, study.mass, study.fold, "binary")
    boosted = XGBClassifier(n_estimators=50, max_depth=3, learning_rate=0.15, n_jobs=1)
    estimators = [ridge_logistic(study), boosted] if estimator is None else [estimator]
    own = study.fold, np.arange(len(study))
    by_fold = [
        np.log(
            [
                m.predict_proba(x).clip(TINY)
                for m in supervised.cross_fit(each, problem, seed, runner)
            ]
        )
        for each in estimators
    ]
    logs = np.stack([each[own] for each in by_fold], axis=-1).astype(float)
    intercepts, slopes = _calibrate(logs, study)
    if estimator is None:  # as for two arms: a score out of fold errs against the row's own arm
        logs[..., 0] = by_fold[0].mean(axis=0)
    return softmax(intercepts + logs @ slopes, axis=1)


def _calibrate(logs: np.ndarray, study: Study) -> list[np.ndarray]:
    """Fit an intercept for each arm and a slope for each model, to cells × arms × models."""
    share, (_, arms, models) = study.mass / study.rows, logs.shape
    seen = study.arm[:, None] == np.arange(arms)

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        fit = log_softmax(values[:arms] + logs @ values[arms:], axis=1)
        error = share[:, None] * (np.exp(fit) - seen)
        return -share @ fit[seen], np.r_[error.sum(axis=0), np.einsum("ia,iam->m", error, logs)]

    start = np.r_[np.zeros(arms), np.full(models, 1 / models)]
    limits = [(None, None)] * arms + [(0, 2)] * models
    return np.split(minimize(loss, start, jac=True, bounds=limits, method="L-BFGS-B").x, [arms])


def _balanced(
    study: Study,
    pairs: list[Study],
    chances: np.ndarray,
    clip: float | None,
    seed: int,
    runner: Runner,
) -> np.ndarray:
    """Balance each arm against everyone, in each half."""
    family = study.about.family
    predicted = [from_other_half(pair, pair.outcome, family, seed, runner).T for pair in pairs]
    predicted.insert(0, np.mean(predicted, axis=0))
    balanced, shares = np.empty_like(chances), _shares(study)
    for cells in (study.discovery, ~study.discovery):
        for arm in study.arms:
            least = max(least_chance(study, shares[arm], clip), TINY)
            balanced[cells, arm] = balanced_chance(
                study.take(cells), arm, chances[cells, arm], least, predicted[arm][cells]
            )
    return balanced
