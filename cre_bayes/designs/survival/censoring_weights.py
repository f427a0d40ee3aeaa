"""Cox's score, where censoring follows the covariates.

A row at risk is weighted by its arm's probability of being uncensored, over its own (Robins and
Finkelstein 2000). So the ratio is the one that Cox's model would give if each arm lost as many
rows, but at random. The weights are learned with some error, which the model of the event makes
up for, as in the transformation of the other scales.
"""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.designs.survival.censoring import MOST_LOG_WEIGHT, uncensored_by_step
from cre_bayes.designs.survival.hazard_models import HazardModel, TimeGrid, nearest, quantiles
from cre_bayes.designs.survival.times import CURVE_STEPS, CensoringWeights, Times

MARKS = 25  # times of events, at which the weights are renewed
EVIDENCE = 2.5  # the z from which censoring is taken to follow the covariates


def with_censoring_weights(study: Study, seed: int, runner: Runner) -> Study:
    """Record the weights, unless the covariates do not predict who is censored."""
    uncensored = np.ones((len(study), CURVE_STEPS), np.float32)
    times = study.record_as(Times)
    cells = study.taking_part
    line = TimeGrid.of(study.take(cells))
    leaving = line.losses.hazard(seed, runner)
    weights = None
    if line.deaths.happened.any() and line.losses.evidence(leaving) > EVIDENCE:
        uncensored[cells] = uncensored_by_step(line, leaving)
        weights = _weights(study, line, line.deaths.hazard(seed, runner), leaving)
    return replace(study, record=replace(times, uncensored=uncensored, weights=weights))


def imputed_score(
    censoring: CensoringWeights, group: np.ndarray, weight: np.ndarray, gap: np.ndarray
) -> np.ndarray:
    """Return the score that the model of the event expects of what the weights leave out.

    A `group` is an arm of a stratum, and `gap` is z - z̄. The mean is 0 if the weights are right.
    """
    found = np.zeros(len(group))
    alive = weight
    for unseen, dying in zip(censoring.unseen.T, censoring.dying.T, strict=True):
        usual = np.bincount(group, alive * dying) / np.bincount(group, alive).clip(TINY)
        found += unseen * (dying - usual[group])
        alive = alive * (1 - dying)
    return weight * gap * found


def _weights(
    study: Study, line: TimeGrid, dying: HazardModel, leaving: HazardModel
) -> CensoringWeights:
    """Tabulate the periods, each of which holds the times that are nearest to one mark."""
    cells = study.taking_part
    time = study.record_as(Times).capped
    marks = quantiles(time[cells][line.deaths.happened], MARKS)
    steps = nearest(line.grid, marks)
    edges = np.searchsorted(nearest(marks, line.grid), np.arange(len(marks) + 1))
    hazard = np.diff([dying.before(edge) for edge in edges], axis=0)
    staying = np.exp(-np.array([line.losses.by_arm.before(step) for step in steps]))
    weight = staying * np.array([_inverse(line, leaving, step) for step in steps])
    unseen = staying * _unseen(line, leaving, steps, np.exp(-hazard))
    risk = -np.expm1(-hazard)
    events = staying * risk * np.exp(hazard - np.cumsum(hazard, axis=0))
    inflation = (events * weight).sum(axis=0) / events.sum(axis=0).clip(TINY)

    def for_all(values: np.ndarray, bystander: float) -> np.ndarray:
        found = np.full((len(study), *values.shape[:-1]), bystander, np.float32)
        found[cells] = values.T
        return found

    return CensoringWeights(
        period=nearest(marks, time),
        weight=for_all(weight, 1),
        dying=for_all(risk, 0),
        unseen=for_all(unseen, 0),
        inflation=for_all(np.where(inflation > 0, inflation, 1), 1),
    )


def _inverse(line: TimeGrid, leaving: HazardModel, step: np.ndarray | int) -> np.ndarray:
    """Return 1 / each row's probability of reaching a step uncensored."""
    most = line.losses.by_arm.before(step) + MOST_LOG_WEIGHT
    return np.exp(np.minimum(leaving.before(step), most))


def _unseen(
    line: TimeGrid, leaving: HazardModel, steps: np.ndarray, surviving: np.ndarray
) -> np.ndarray:
    """Return periods × rows: how much of each row is at risk, beyond what its weight stands for.

    A row that is censored hands all its weight over to the model, and one that stays takes some.
    """
    found = np.empty(surviving.shape)
    unseen = np.zeros(len(line.step))
    held = np.ones(len(line.step))
    for period, step in enumerate(steps):
        is_gone = line.losses.happened & (line.step < step)
        holds = np.where(is_gone, 0, _inverse(line, leaving, np.minimum(step, line.step)))
        found[period] = unseen + held - holds
        unseen = found[period] * surviving[period]
        held = holds
    return found
