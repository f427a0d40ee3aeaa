"""Predictions for each half of a study from a quick model of the other half."""

from functools import partial

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.learners import supervised
from cre_bayes.learners.doses import DoseScale
from cre_bayes.learners.features import Features
from cre_bayes.parallel import Runner

MAX_CELLS = 50_000  # to learn from


def from_other_half(
    study: Study, values: np.ndarray, family: str, seed: int, runner: Runner
) -> np.ndarray:
    """Each cell's expected value under control and under treatment, as 2 × cells.

    For a dose, they are the heights at 0 and 1 of a line through a low and a high dose.
    """
    if study.about.roles.continuous:
        doses = DoseScale.of(study)
        low, high = _two_arms(doses.rescaled(study), values, family, seed, runner)
        return low + (high - low) * doses(np.array([[0.0], [1.0]]))
    return _two_arms(study, values, family, seed, runner)


def _two_arms(
    study: Study, values: np.ndarray, family: str, seed: int, runner: Runner
) -> np.ndarray:
    x, blocks = Features.learn(study).dense_with_blocks(study.x)
    problem = supervised.Problem(x, values, study.mass, study.fold, family, blocks)
    halves, arms = (study.discovery, ~study.discovery), np.empty((2, len(study)))
    task = partial(_predict, problem.with_treatment(study.treatment), study.taking_part, seed)
    for half, found in zip(halves, runner.local().map(task, halves, "Balancing"), strict=True):
        arms[:, half] = found
    return arms


def _predict(
    problem: supervised.Problem, usable: np.ndarray, seed: int, half: np.ndarray
) -> list[np.ndarray]:
    cells = np.random.default_rng(seed).permutation(np.flatnonzero(usable & ~half))[:MAX_CELLS]
    training, x = problem.take(cells), problem.x[half]
    model = supervised.fit(supervised.tune(training, seed, compare=False), training, seed)
    return [model.predict(supervised.in_arm(x, arm)) for arm in (0, 1)]
