"""Unequal noise: a noisier arm, and heavy-tailed outcomes such as wealth or costs."""

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Study
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.supervised import Problem, held_out

HEAVY_KURTOSIS = 12  # a normal distribution has 3, and an exponential one 9
MIXED_KURTOSIS = 4.5  # as when the deviation varies by a third
MIN_ROWS = 500
MAX_RATIO = 10  # between a row's noise deviation and the typical one
ARM_RATIO = 1.5  # of the arms' mean absolute residuals, from which their noise is unequal


def precision_of(study: Study, residual: np.ndarray, seed: int, runner: Runner) -> np.ndarray:
    """Return each row's relative precision, which is 1 unless the residuals have heavy tails."""
    precision = np.ones(len(study))
    part = study.taking_part
    if not _heavy(own := study.take(part), residual[part]):
        return precision
    precision[part] = _precision(_deviation(own, residual[part], seed, runner))
    return precision


def deviation_of(study: Study, residual: np.ndarray) -> np.ndarray | None:
    """Return each row's relative noise deviation, if the residuals' tails say that it varies."""
    if not _heavy(study, residual, MIXED_KURTOSIS):
        return None
    return _precision(_deviation(study, residual, 0, Runner())).astype(np.float32) ** -0.5


def has_unequal_noise(study: Study, residual: np.ndarray) -> bool:
    """Say whether some residuals have heavy tails, or are clearly larger in one arm."""
    return _heavy(study, residual) or _arms_differ(study.arm, residual)


def _arms_differ(treatment: np.ndarray, residual: np.ndarray) -> bool:
    """Say whether the arms' mean absolute residuals differ, in ratio and in errors."""
    arms = [np.abs(residual[treatment == arm]) for arm in (0, 1)]
    if min(map(len, arms)) < 10 or not all(each.any() for each in arms):
        return False
    error = np.sqrt(sum(each.var() / len(each) / each.mean() ** 2 for each in arms))
    return bool(np.ptp(np.log([each.mean() for each in arms])) > max(np.log(ARM_RATIO), 3 * error))


def _heavy(study: Study, values: np.ndarray, kurtosis: float = HEAVY_KURTOSIS) -> bool:
    if study.about.family != "continuous" or study.collapsed or len(study) < MIN_ROWS:
        return False
    squares = (values - values.mean()) ** 2
    return bool(np.mean(squares**2) > kurtosis * squares.mean() ** 2)


def _deviation(study: Study, residual: np.ndarray, seed: int, runner: Runner) -> np.ndarray:
    sizes = Problem(_dense(study), np.abs(residual), study.mass, study.fold, "count")
    deviation = held_out(None, sizes, dealings(study), seed, runner)
    return deviation.clip(np.median(deviation) / MAX_RATIO)


def _precision(deviation: np.ndarray) -> np.ndarray:
    precision = (deviation / np.median(deviation)).clip(max=MAX_RATIO) ** -2
    return precision / precision.mean()


def _dense(study: Study) -> np.ndarray:
    return Features.learn(study).dense(study.x)
