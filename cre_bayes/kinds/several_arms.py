"""Several arms: the chance of each, and from those each arm's comparison with the control.

The other arms' rows stay in a comparison as bystanders, so that all describe the same population.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes.data.study import BYSTANDER, Study
from cre_bayes.learners.balancing import balanced_chance
from cre_bayes.learners.propensity import TINY, expected_exposure, least_chance, predict_arm
from cre_bayes.parallel import Runner


def comparisons(
    study: Study, estimator: Any, clip: float | None, seed: int, runner: Runner
) -> list[Study]:
    """Return a study of two arms for each arm but the control."""
    pairs = [_pair(study, arm) for arm in study.arms[1:]]
    if len(pairs) == 1:
        return pairs
    if study.chances is None:
        found = (predict_arm(study, arm, estimator, seed, runner)[0] for arm in study.arms)
        chances = np.column_stack(list(found))
    else:
        chances = np.column_stack([1 - study.chances.sum(axis=1), study.chances])
        if np.ptp(study.exposure) > 0:  # rates are averaged over person-time
            chances = chances * expected_exposure(study, seed, runner)
    chances /= chances.sum(axis=1, keepdims=True)
    pairs = [
        replace(pair, propensity=chances[:, arm] / (chances[:, arm] + chances[:, 0]))
        for arm, pair in enumerate(pairs, 1)
    ]
    if study.chances is None or np.ptp(study.exposure) > 0:
        chances = np.column_stack([_balanced(study, a, chances[:, a], clip) for a in study.arms])
    # A control is weighted by 1 / (1 - score), as with two arms.
    return [
        replace(pair, weighting=np.where(study.arm == 0, 1 - chances[:, 0], chances[:, arm]))
        for arm, pair in enumerate(pairs, 1)
    ]


def _balanced(study: Study, arm: int, chance: np.ndarray, clip: float | None) -> np.ndarray:
    least = least_chance(study, study.mass @ (study.arm == arm) / study.rows, clip)
    return balanced_chance(study, arm, chance, max(least, TINY))


def _pair(study: Study, arm: int) -> Study:
    about = study.about
    if about.arms:
        about = replace(about, treated=about.arms[arm], arms=(about.arms[0], about.arms[arm]))
    treatment = np.select([study.arm == 0, study.arm == arm], [0.0, 1.0], BYSTANDER)
    cost = None if study.cost is None else study.cost[:, [arm - 1]]
    return replace(study, about=about, treatment=treatment, chances=None, cost=cost)
