"""Censored times made into outcomes whose mean is the restricted mean survival time, or a risk.

This is the doubly robust transformation of Rubin and van der Laan (2007). Given the covariates and
the arm, its mean is right if the hazard of censoring or the hazard of the event is. Without
censoring it is the time itself, capped at the horizon.
"""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.designs.survival.hazard_models import HazardModel, TimeGrid, nearest
from cre_bayes.designs.survival.times import CURVE_STEPS, Times, curve_step

MOST_LOG_WEIGHT = np.log(50)  # so that no row stands for more than 50


def without_censoring(study: Study, seed: int, runner: Runner | None) -> Study:
    """Replace the outcome of every row but the bystanders.

    Without a runner, each arm has one hazard of each kind, whatever the covariates.
    """
    times = study.record_as(Times)
    assert study.events is not None
    outcomes = np.array([times.capped, study.events], float)
    uncensored = np.ones((len(study), CURVE_STEPS), np.float32)
    cells = study.taking_part
    if times.lost[cells].any():
        line = TimeGrid.of(study.take(cells))
        leaving = line.losses.hazard(seed, runner)
        outcomes[:, cells] = _transformed(line, line.deaths.hazard(seed, runner), leaving)
        uncensored[cells] = uncensored_by_step(line, leaving)
    time, risk = outcomes
    record = replace(times, uncensored=uncensored, risk=risk)
    return replace(study, outcome=risk if study.is_risk else time, record=record)


def uncensored_by_step(line: TimeGrid, leaving: HazardModel) -> np.ndarray:
    """Return each row's probability of being uncensored, at the events of each step of a curve."""
    times = line.deaths.study.record_as(Times)
    died = times.time[line.deaths.happened]
    died_in = curve_step(died, times.horizon)
    found = np.empty((len(line.step), CURVE_STEPS), np.float32)
    for step in range(CURVE_STEPS):
        own = died[died_in == step]
        middle = np.median(own) if len(own) else (step + 0.5) / CURVE_STEPS * times.horizon
        total = leaving.before(nearest(line.grid, middle))
        found[:, step] = np.exp(-np.minimum(total, MOST_LOG_WEIGHT))
    return found


def _transformed(line: TimeGrid, dying: HazardModel, leaving: HazardModel) -> np.ndarray:
    """Return the times and the risks."""
    times = line.deaths.study.record_as(Times)
    grid = line.grid
    total = leaving.before(len(grid))
    time = np.where(times.lost, times.horizon, times.capped)
    outcome = np.array([time, line.deaths.happened], float)
    expected = np.outer([times.horizon, 0.0], np.ones(len(time)))
    for k in reversed(range(len(grid) - 1)):
        # Now `expected` becomes the expected time and risk, given T > grid[k].
        if_event = np.array([[grid[k + 1]], [1]])
        expected = if_event + np.exp(-dying.at(k + 1)) * (expected - if_event)
        total = total - leaving.at(k + 1)
        after, before = np.minimum([total, total - leaving.at(k)], MOST_LOG_WEIGHT)
        stayed = np.where(line.step > k, np.exp(after - before) * (outcome - expected), 0)
        outcome = np.where(line.losses.last >= k, expected + stayed, outcome)
    return outcome
