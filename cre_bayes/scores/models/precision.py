"""Unequal noise: a noisier arm, and heavy-tailed outcomes such as wealth or costs."""

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Study
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.ridge import Ridge
from cre_bayes.scores.models.supervised import Problem, held_out

HEAVY_KURTOSIS = 12  # a normal distribution has 3, and an exponential one 9
MIN_ROWS = 500
MAX_RATIO = 10  # between a row's noise deviation and the typical one
ARM_RATIO = 1.5  # of the arms' mean absolute residuals, from which their noise is unequal
SCREEN_RATIO = 1.15
PILOT_ROWS = 10_000


def precision_of(study: Study, residual: np.ndarray, seed: int, runner: Runner) -> np.ndarray:
    """Return each row's relative precision, which is 1 unless the residuals have heavy tails."""
    precision = np.ones(len(study))
    part = study.taking_part
    if not _heavy(own := study.take(part), residual[part]):
        return precision
    precision[part] = _precision(_deviation(own, residual[part], seed, runner))
    return precision


def has_unequal_noise(study: Study, seed: int, runner: Runner) -> bool:
    """Say whether a pilot model's residuals have heavy tails, or are clearly larger in one arm."""
    study = study.take(study.taking_part)
    sample = study.take(spaced(len(study), min(len(study), PILOT_ROWS)))
    rough = _ridge_residuals(pilot := _pilot(sample))
    # A few far outcomes may hide among the spread that the covariates explain.
    heavy = _heavy(study, study.outcome) or _heavy(sample, rough)
    # Ridge's misfit dilutes a difference between the arms, so this screen asks for less.
    if not (heavy or _arms_differ(sample.arm, rough, SCREEN_RATIO)):
        return False
    if heavy and len(sample) < len(study):
        sample = study
        pilot = _pilot(study)
    residual = sample.outcome - held_out(None, pilot, [sample.fold], seed, runner)
    return _heavy(sample, residual) or _arms_differ(sample.arm, residual, ARM_RATIO)


def _pilot(study: Study) -> Problem:
    return Problem.of_outcome(study).with_treatment(study.treatment)


def _ridge_residuals(pilot: Problem) -> np.ndarray:
    assert pilot.blocks is not None
    fit = Ridge.fit(pilot.x, pilot.y, pilot.weight, pilot.family, pilot.blocks)
    return pilot.y - fit.linear_predictor(pilot.x)


def _arms_differ(treatment: np.ndarray, residual: np.ndarray, ratio: float) -> bool:
    """Say whether the arms' mean absolute residuals differ by `ratio`, and by three errors."""
    arms = [np.abs(residual[treatment == arm]) for arm in (0, 1)]
    if min(map(len, arms)) < 10 or not all(each.any() for each in arms):
        return False
    error = np.sqrt(sum(each.var() / len(each) / each.mean() ** 2 for each in arms))
    return bool(np.ptp(np.log([each.mean() for each in arms])) > max(np.log(ratio), 3 * error))


def _heavy(study: Study, values: np.ndarray) -> bool:
    if study.about.family != "continuous" or study.collapsed or len(study) < MIN_ROWS:
        return False
    squares = (values - values.mean()) ** 2
    return bool(np.mean(squares**2) > HEAVY_KURTOSIS * squares.mean() ** 2)


def _deviation(study: Study, residual: np.ndarray, seed: int, runner: Runner) -> np.ndarray:
    sizes = Problem(_dense(study), np.abs(residual), study.mass, study.fold, "count")
    deviation = held_out(None, sizes, dealings(study), seed, runner)
    return deviation.clip(np.median(deviation) / MAX_RATIO)


def _precision(deviation: np.ndarray) -> np.ndarray:
    precision = (deviation / np.median(deviation)).clip(max=MAX_RATIO) ** -2
    return precision / precision.mean()


def _dense(study: Study) -> np.ndarray:
    return Features.learn(study).dense(study.x)
