"""Survival curves in each subgroup, adjusted by inverse probability weights."""

import numpy as np

from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.designs.survival.times import CURVE_STEPS, Times, curve_step
from cre_bayes.diagnostics.overlap import standard_error_of_sum
from cre_bayes.inference.scored_study import ScoredStudy


def survival_curves(scored: ScoredStudy, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return survival by the life-table method, and the standard error of its logarithm.

    Each is arms × evenly spaced times from 0 to the horizon. Rows are weighted by the inverse
    probabilities of their arm and of being uncensored, which the errors take as known.
    """
    cells = cells & scored.study.in_arms
    study = scored.study.take(cells)
    times = study.record_as(Times)
    assert times.uncensored is not None
    arm_weight = np.abs(scored.difference[1].loading[cells])
    last_step = curve_step(times.time, times.horizon)
    hazard, errors = np.zeros((2, 2, CURVE_STEPS + 1))
    influence = np.zeros(len(study))
    for step in range(CURVE_STEPS):
        weight = arm_weight / times.uncensored[:, step]
        ending = last_step == step
        died = weight * ending * study.events
        exposed = weight * (last_step >= step)
        lost = ending & times.lost
        exposed[lost] *= _outlived(times.time[lost], times.time[died > 0])
        at_risk = study.by_arm(exposed)
        rate = study.by_arm(died) / at_risk.clip(TINY)
        hazard[:, step + 1] = rate
        surviving = (at_risk * (1 - rate)).clip(ROUNDING)
        influence += (died - exposed * rate[study.arm]) / surviving[study.arm]
        for arm in (0, 1):
            own = np.where(study.arm == arm, influence, 0)
            errors[arm, step + 1] = standard_error_of_sum(study, own)
        # Nothing is known of an arm once its last row has been censored.
        hazard[(at_risk == 0) & ~(hazard >= 1).any(axis=1), step + 1] = np.nan
    return np.cumprod(1 - hazard, axis=1), errors


def _outlived(lost: np.ndarray, died: np.ndarray) -> np.ndarray:
    """Return the share of a step's events that each censored row was at risk of, ties included."""
    if not len(died):
        return np.ones(len(lost))
    return np.searchsorted(np.sort(died), lost, "right") / len(died)


def survival_band(survival: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return 95% limits on the scale of the log cumulative hazard, which keeps them in (0, 1)."""
    hazard = -np.log(survival.clip(ROUNDING, 1 - ROUNDING))
    return survival ** np.exp(np.outer([1, -1], (1.96 * error / hazard).clip(max=20)))
