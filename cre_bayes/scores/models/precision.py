"""Unequal noise: a noisier arm, and heavy-tailed outcomes such as wealth or costs.

With one noise level for all, trees chase the noisy rows. The chains stick, and those rows'
residuals come out too small. Precision weights that depend on the covariates and the arm alone calm
both, and leave every conditional mean as it is.
"""

from dataclasses import replace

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
MAX_RESIDUAL = 4  # in mean absolute deviations
ARM_RATIO = 1.5  # of the arms' mean absolute residuals, from which each has a noise of its own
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


def with_even_noise(study: Study, seed: int, runner: Runner) -> Study:
    """Return the study for trees to fit: precision-weighted, with its outliers' excess spread out.

    Each arm keeps its excess, shared in proportion to the noise, so that means barely move.
    """
    if study.about.family != "continuous" or study.collapsed or study.record.censoring:
        return study
    if not (part := study.taking_part).all():
        own = with_even_noise(study.take(part), seed, runner)
        outcome = study.outcome.copy()
        weight = np.full(len(study), own.weight.mean())
        outcome[part] = own.outcome
        weight[part] = own.weight
        return replace(study, outcome=outcome, weight=weight)
    sample = study.take(spaced(len(study), min(len(study), PILOT_ROWS)))
    rough = _ridge_residuals(pilot := _pilot(sample))
    # A few far outcomes may hide among the spread that the covariates explain.
    heavy = _heavy(study, study.outcome) or _heavy(sample, rough)
    # Ridge's misfit dilutes a difference between the arms, so this screen asks for less.
    if not heavy and not np.ptp(_arm_deviations(sample.arm, rough, SCREEN_RATIO)):
        return study
    if heavy and len(sample) < len(study):
        sample = study
        pilot = _pilot(study)
    folds = dealings(sample) if heavy else [sample.fold]
    residual = sample.outcome - held_out(None, pilot, folds, seed, runner)
    by_arm = _arm_deviations(sample.arm, residual)[study.arm]
    if not (heavy and _heavy(study, residual / by_arm)):
        return replace(study, weight=study.weight * _precision(by_arm)) if np.ptp(by_arm) else study
    deviation = by_arm * _deviation(study, residual / by_arm, seed, runner)
    excess = residual - residual.clip(-MAX_RESIDUAL * deviation, MAX_RESIDUAL * deviation)
    arm = study.arm
    mass = study.mass
    shared = deviation * (np.bincount(arm, mass * excess) / np.bincount(arm, mass * deviation))[arm]
    outcome = study.outcome - excess + shared
    return replace(study, outcome=outcome, weight=study.weight * _precision(deviation))


def _pilot(study: Study) -> Problem:
    return Problem.of_outcome(study).with_treatment(study.treatment)


def _ridge_residuals(pilot: Problem) -> np.ndarray:
    assert pilot.blocks is not None
    fit = Ridge.fit(pilot.x, pilot.y, pilot.weight, pilot.family, pilot.blocks)
    return pilot.y - fit.linear_predictor(pilot.x)


def _arm_deviations(
    treatment: np.ndarray, residual: np.ndarray, ratio: float = ARM_RATIO
) -> np.ndarray:
    """Return the arms' relative noise: 1, unless they differ by `ratio` and three errors."""
    arms = [np.abs(residual[treatment == arm]) for arm in (0, 1)]
    if min(map(len, arms)) < 10 or not all(each.any() for each in arms):
        return np.ones(2)
    means = np.array([each.mean() for each in arms])
    error = np.sqrt(sum(each.var() / len(each) / each.mean() ** 2 for each in arms))
    differ = np.ptp(np.log(means)) > max(np.log(ratio), 3 * error)
    return (means / means.min()).clip(max=MAX_RATIO) if differ else np.ones(2)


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
