"""Several arms: the probability of each, and from those each arm's comparison with the control.

The other arms' rows stay in a comparison as bystanders, so that all describe the same population.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import BYSTANDER, Study
from cre_bayes.diagnostics.overlap import measure_overlap
from cre_bayes.scores.models.balancing import balanced_probability
from cre_bayes.scores.models.propensity import (
    LEAST_PROBABILITY,
    Propensity,
    expected_exposure,
    least_probability,
    predict_arm,
)
from cre_bayes.scores.plan import ScoringPlan, Seeds
from cre_bayes.scores.scoring import Weighting


def comparisons(
    plan: ScoringPlan, study: Study, seed: int, runner: Runner
) -> list[tuple[Study, Weighting]]:
    """Return a weighted study of two arms for each arm but the control."""
    if len(study.arms) == 2:
        pair = pair_of(study, 1, study.propensity)
        return [(pair, plan.weigh(pair, seed, runner))]
    probabilities = _probabilities(study, plan.propensity_model, Seeds.of(seed).propensity, runner)
    balanced = probabilities
    least = None
    if study.about.roles.propensity is None or np.ptp(study.exposure) > 0:
        least = [_least(study, arm, plan.clip) for arm in study.arms]
        columns = [
            balanced_probability(study, a, probabilities[:, a], least[a]) for a in study.arms
        ]
        balanced = np.column_stack(columns)
    pairs = []
    for arm in study.arms[1:]:
        predicted = probabilities[:, arm] / (probabilities[:, arm] + probabilities[:, 0])
        pair = pair_of(study, arm, predicted)
        # A control is weighted by 1 / (1 - score), as with two arms.
        scores = np.where(study.arm == 0, 1 - balanced[:, 0], balanced[:, arm])
        bounds = None if least is None else (least[arm], 1 - least[0])
        overlap = measure_overlap(pair, Propensity(predicted, predicted, bounds), scores)
        pairs.append((pair, Weighting(predicted, scores, overlap)))
    return pairs


def _probabilities(study: Study, model: Any, seed: int, runner: Runner) -> np.ndarray:
    """Return the probability of each arm, as cells × arms."""
    if study.about.roles.propensity is None:
        odds = np.column_stack([predict_arm(study, a, model, seed, runner)[0] for a in study.arms])
    else:
        odds = np.column_stack([1 - study.propensity, study.probabilities])
        if np.ptp(study.exposure) > 0:  # rates are averaged over person-time
            odds = odds * expected_exposure(study, seed, runner)
    return odds / odds.sum(axis=1, keepdims=True)


def _least(study: Study, arm: int, clip: float | None) -> float:
    """Return where an arm's probability is clipped. A known one never is."""
    if study.about.roles.propensity is not None:
        return LEAST_PROBABILITY
    least = least_probability(study, study.mass @ (study.arm == arm) / study.rows, clip)
    return max(least, LEAST_PROBABILITY)


def pair_of(study: Study, arm: int, propensity: np.ndarray) -> Study:
    about = study.about
    if about.arms:
        about = replace(about, treated=about.arms[arm], arms=(about.arms[0], about.arms[arm]))
    treatment = np.select([study.arm == 0, study.arm == arm], [0.0, 1.0], BYSTANDER)
    cost = None if study.cost is None else study.cost[:, [arm - 1]]
    return replace(
        study, about=about, treatment=treatment, probabilities=propensity[:, None], cost=cost
    )
