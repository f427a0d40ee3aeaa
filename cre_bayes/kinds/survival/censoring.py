"""Censored times made into outcomes whose mean is the restricted mean survival time, or a risk.

This is the doubly robust transformation of Rubin and van der Laan (2007). Given the covariates and
the arm, its mean is right if the hazard of censoring or the hazard of the event is. Without
censoring it is the time itself, capped at the horizon.
"""

from dataclasses import dataclass, replace

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Study
from cre_bayes.kinds.survival.times import Times
from cre_bayes.nuisance.features import Features, Scaler
from cre_bayes.nuisance.supervised import Problem, held_out
from cre_bayes.numerics import NEAR_CERTAIN, ROUNDING
from cre_bayes.parallel import Runner

GRID = 100  # times at which events are placed, and as many for censoring
# In each period a row has a relative hazard of its own.
PERIODS = 3
EVENTS_A_PERIOD = 40
LEAST_UNCENSORED = 0.02  # so that no row stands for more than 50
CURVE_STEPS = 60
SAMPLED_BY_EVENT = 0.3  # of the events' variance, if the weights explain so much


@dataclass(frozen=True)
class Hazard:
    """At step k of the grid, a row's hazard is baseline[arm, k] × relative[row, period[k]]."""

    arm: np.ndarray
    baseline: np.ndarray
    relative: np.ndarray
    period: np.ndarray

    def at(self, step: int) -> np.ndarray:
        return self.baseline[self.arm, step] * self.relative[:, self.period[step]]


def without_censoring(study: Study, seed: int, runner: Runner) -> Study:
    """Replace the outcome of every row but the bystanders."""
    times = study.record_as(Times)
    assert study.events is not None
    outcomes = np.array([np.minimum(times.time, times.horizon), study.events], float)
    uncensored = np.ones((len(study), CURVE_STEPS), np.float32)
    cells = study.taking_part
    if times.lost[cells].any():
        outcomes[:, cells], uncensored[cells] = _transformed(study.take(cells), seed, runner)
    time, risk = outcomes
    record = replace(times, uncensored=uncensored, risk=risk)
    return replace(study, outcome=risk if study.is_risk else time, record=record)


def weighted_risk(study: Study) -> np.ndarray:
    """Return an outcome whose mean is the risk by the horizon, if only the arm explains censoring.

    It is the same transformation, with one hazard of each kind for a whole arm.
    """
    assert study.events is not None
    risk = study.events.astype(float)
    cells = study.taking_part
    if study.record_as(Times).lost[cells].any():
        risk[cells] = _transformed(study.take(cells), 0, None)[0][1]
    return risk


def _transformed(study: Study, seed: int, runner: Runner | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the times and the risks, and each row's probability of being uncensored over time.

    Without a runner, no model of the covariates is fitted.
    """
    times = study.record_as(Times)
    horizon = times.horizon
    time = np.minimum(times.time, horizon)
    lost = times.lost
    died = np.asarray(study.events) == 1
    grid = np.unique(np.r_[_quantiles(time[lost]), _quantiles(time[died]), horizon])
    step = np.searchsorted((grid[1:] + grid[:-1]) / 2, time)  # the nearest
    # At one step, events come before censoring.
    last_at_risk = np.where(lost, step, step - 1)  # of being censored
    dying = _hazard(study, step, died, len(grid), seed, runner)
    leaving = _hazard(study, last_at_risk, lost, len(grid), seed, runner)

    limit = -np.log(LEAST_UNCENSORED)
    marks = (np.arange(CURVE_STEPS) + 0.5) / CURVE_STEPS * horizon
    total = sum(leaving.at(k) for k in range(len(grid)))
    outcome = np.array([np.where(lost, horizon, time), died], float)
    expected = np.outer([horizon, 0.0], np.ones(len(study)))
    uncensored = np.ones((len(study), CURVE_STEPS), np.float32)
    for k in reversed(range(len(grid) - 1)):
        # Now `expected` becomes the expected time and risk, given T > grid[k].
        if_event = np.array([[grid[k + 1]], [1]])
        expected = if_event + np.exp(-dying.at(k + 1)) * (expected - if_event)
        total = total - leaving.at(k + 1)
        within = (grid[k] < marks) & (marks <= grid[k + 1])
        uncensored[:, within] = np.exp(-np.minimum(total, limit))[:, None]
        weight = np.exp(np.minimum(total, limit) - np.minimum(total - leaving.at(k), limit))
        stayed = np.where(step > k, weight * (outcome - expected), 0)
        outcome = np.where(last_at_risk >= k, expected + stayed, outcome)
    return outcome, uncensored


def _quantiles(times: np.ndarray) -> np.ndarray:
    if len(distinct := np.unique(times)) <= GRID:
        return distinct
    return np.quantile(times, (np.arange(GRID) + 0.5) / GRID, method="inverted_cdf")


def _hazard(
    study: Study,
    last: np.ndarray,
    happened: np.ndarray,
    steps: int,
    seed: int,
    runner: Runner | None,
) -> Hazard:
    """Estimate the hazard of what `happened`.

    `last` is the last step at which each row is at risk, and -1 if it never is.
    """
    count = np.bincount(last[happened], minlength=steps)
    periods = int(np.clip(count.sum() // EVENTS_A_PERIOD, 1, PERIODS))
    period = np.minimum((np.cumsum(count) - count) * periods // max(count.sum(), 1), periods - 1)
    flat = Hazard(study.arm, np.empty(0), np.ones((len(study), periods)), period)
    flat = _with_baseline(flat, last, happened, study)
    is_rare = count.sum() < EVENTS_A_PERIOD / 2 or len(np.unique(study.fold[happened])) < 3
    if runner is None or is_rare:
        return flat
    relative = _relative_hazards(study, flat, last, happened, seed, runner)
    return _with_baseline(replace(flat, relative=relative), last, happened, study)


def _with_baseline(hazard: Hazard, last: np.ndarray, happened: np.ndarray, study: Study) -> Hazard:
    """Return Breslow's estimate in each arm.

    With equal relative hazards it gives Kaplan and Meier's.
    """
    steps = len(hazard.period)
    arms = len(study.arms)

    def by_step(values: np.ndarray) -> np.ndarray:
        cell = hazard.arm * (steps + 1) + last + 1
        return np.bincount(cell, values * study.mass, arms * (steps + 1)).reshape(arms, -1)[:, 1:]

    def at_risk(values: np.ndarray) -> np.ndarray:
        return np.cumsum(by_step(values)[:, ::-1], axis=1)[:, ::-1].clip(ROUNDING)

    rows = at_risk(np.ones(len(last)))
    relative = np.choose(hazard.period, [at_risk(each) for each in hazard.relative.T])
    probability = (by_step(happened) / rows).clip(max=1 - NEAR_CERTAIN)
    return replace(hazard, baseline=-np.log1p(-probability) * rows / relative)


def _relative_hazards(
    study: Study, flat: Hazard, last: np.ndarray, happened: np.ndarray, seed: int, runner: Runner
) -> np.ndarray:
    """Cross-fit a Poisson regression on rows by period, with time in units of expected events."""
    periods = np.arange(flat.relative.shape[1])
    increments = np.where(flat.period[:, None] == periods, -np.expm1(-flat.baseline)[:, :, None], 0)
    exposure = (np.cumsum(increments, axis=1)[study.arm, last] * (last >= 0)[:, None]).T.ravel()
    events = (happened & (flat.period[last] == periods[:, None])).ravel()
    x, blocks = _design(study, len(periods))
    folds = [np.tile(fold, len(periods)) for fold in dealings(study)]
    used = exposure > 0
    exposure = exposure.clip(0.05 * exposure[used].mean())  # keeps the rates' tail short
    weight = exposure * np.tile(study.mass, len(periods))
    problem = Problem(x, events / exposure, weight / weight[used].mean(), folds[0], "count", blocks)
    relative = held_out(None, problem, folds, seed, runner, used)
    return relative.reshape(len(periods), -1).T.clip(1e-3, 1e3)


def _design(study: Study, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the covariates, their products with the arms, the arm and the period.

    Each column comes with the block whose ridge penalty it shares.
    """
    if not _weights_follow_events(study):  # they may be the only mark of a sampling stratum
        study = study.beside("(weight)", study.weight)
    features = Features.learn(study)
    x, blocks = features.dense_with_blocks(study.x)
    plain = features.plain(study.x)
    arms = study.arm[:, None] == study.arms[1:]
    plain = Scaler.learn(plain, study.mass).apply(plain)
    products = [plain * (flag - flag.mean())[:, None] for flag in arms.T]
    x = np.hstack([x, *products, arms], dtype=np.float32)
    sizes = [plain.shape[1] * len(products), len(products) + 1]
    blocks = np.r_[blocks, np.repeat(blocks.max() + np.array([1, 2]), sizes)]
    period = np.repeat(np.arange(periods, dtype=np.float32), len(study))
    return np.column_stack([np.tile(x, (periods, 1)), period]), np.unique(
        blocks, return_inverse=True
    )[1]


def _weights_follow_events(study: Study) -> bool:
    """Say whether rows were sampled by their event, as in a case-cohort study.

    Such a weight is not known at the start, and as a covariate would give the outcome away.
    """
    event = study.record_as(Times).event
    weight = study.weight[:, None]
    tree = DecisionTreeRegressor(max_leaf_nodes=8, min_samples_leaf=10, random_state=0)
    return bool(tree.fit(weight, event).score(weight, event) > SAMPLED_BY_EVENT)
