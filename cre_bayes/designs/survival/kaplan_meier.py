"""Kaplan and Meier's curves for each group, with their medians and the numbers at risk."""

from typing import Any, NamedTuple

import numpy as np

from cre_bayes._utils.numerics import ROUNDING, SOLVED, TINY
from cre_bayes.data.study import Study
from cre_bayes.designs.survival.curves import survival_band
from cre_bayes.designs.survival.times import CURVE_STEPS, Times, curve_step
from cre_bayes.inference.scored_study import ScoredStudy

POINTS = 481  # at which a curve is kept, so that a file's size does not grow with the study's


class Steps(NamedTuple):
    """One arm's curve, from 0 and then from each event on."""

    time: np.ndarray
    survival: np.ndarray
    error: np.ndarray  # of its logarithm, by Greenwood's formula
    is_weighted: bool


def kaplan_meier(
    scored: ScoredStudy, groups: list[np.ndarray], errors: list[np.ndarray]
) -> dict[str, Any]:
    """Return arrays of groups × arms × values. `errors` are the life tables' robust ones."""
    study = scored.study
    marks = _marks(study.record_as(Times).horizon)
    weight = np.abs(scored.difference[1].loading)
    found = [
        _described(study, weight, cells & study.compared & (study.arm == arm), error[arm], marks)
        for cells, error in zip(groups, errors, strict=True)
        for arm in (0, 1)
    ]
    stacked = {name: np.array([each[name] for each in found]) for name in found[0]}
    by_group = {name: v.reshape(len(groups), 2, *v.shape[1:]) for name, v in stacked.items()}
    return by_group | {"marks": marks}


def _marks(horizon: float) -> np.ndarray:
    """Choose the round times at which those at risk are counted."""
    from matplotlib.ticker import MaxNLocator

    marks = np.round(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(0, horizon), 12)
    return marks[(marks >= 0) & (marks <= horizon)]


def _described(
    study: Study, weight: np.ndarray, cells: np.ndarray, robust: np.ndarray, marks: np.ndarray
) -> dict[str, Any]:
    times = study.record_as(Times)
    time = times.time[cells]
    steps = _steps(study, weight, cells)
    if steps.is_weighted or study.clustered:  # Greenwood's formula is for like, independent rows
        error = np.sqrt(np.interp(steps.time, _evenly(times, CURVE_STEPS + 1), robust**2))
        steps = steps._replace(error=error)

    points = _evenly(times, POINTS)
    at = np.searchsorted(steps.time, points * (1 + ROUNDING), "right") - 1
    # Nothing is known of an arm once its last row has been censored.
    is_known = (points <= time.max(initial=-1)) | (steps.survival[at] == 0)
    curves = [steps.survival, *survival_band(steps.survival, steps.error)]
    return {
        "curves": np.where(is_known, steps.survival[at], np.nan),
        "errors": steps.error[at],
        "medians": [_median(steps.time, curve) for curve in curves],
        "at_risk": [study.count[cells] @ (time >= mark) for mark in marks],
        "is_weighted": steps.is_weighted,
    }


def _evenly(times: Times, count: int) -> np.ndarray:
    return np.linspace(0, times.horizon, count)


def _steps(study: Study, weight: np.ndarray, cells: np.ndarray) -> Steps:
    """Weight each row as the life tables do: for its arm, and for being still uncensored."""
    times = study.record_as(Times)
    assert times.uncensored is not None and study.events is not None
    order = np.flatnonzero(cells)[np.argsort(times.time[cells], kind="stable")]
    time = times.time[order]
    events = study.events[order] > 0
    step = curve_step(time, times.horizon).astype(int)
    at_risk, died = np.zeros((2, len(order)))
    is_weighted = False
    for each in np.unique(step[events]):
        start, end = np.searchsorted(step, [each, each + 1])
        own = weight[order[start:]] / times.uncensored[order[start:], each]
        is_weighted |= bool(np.ptp(own) > SOLVED * own.max())
        own = own / own.max().clip(TINY) * study.count[order[start:]]
        at_risk[start:end] = np.cumsum(own[::-1])[::-1][: end - start]
        died[start:end] = own[: end - start] * events[start:end]

    distinct, first, which = np.unique(time, return_index=True, return_inverse=True)
    died = np.bincount(which, died, len(distinct))
    distinct, at_risk, died = (each[died > 0] for each in (distinct, at_risk[first], died))
    left = (at_risk - died).clip(0)
    variance = np.cumsum(died / (at_risk * left).clip(ROUNDING))
    survival = np.cumprod(left / at_risk)
    return Steps(np.r_[0, distinct], np.r_[1, survival], np.sqrt(np.r_[0, variance]), is_weighted)


def _median(time: np.ndarray, survival: np.ndarray) -> float:
    """Return when a curve falls to a half: the middle of any stretch at exactly that."""
    reached = time[survival <= 0.5 + ROUNDING]
    passed = time[survival < 0.5 - ROUNDING]
    if not len(reached):
        return np.inf
    return float((reached[0] + passed[0]) / 2 if len(passed) else reached[0])
