"""The probability that a row's outcome is seen, given its covariates, its weight and its arm.

A seen row's residual then stands for the rows like it that are not, so an effect is right if this
model is, or the outcome's (Robins, Rotnitzky and Zhao 1994).
"""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.splitting import deal
from cre_bayes.data.study import Record, Study
from cre_bayes.scores.models.balancing import balanced_probability
from cre_bayes.scores.models.propensity import least_probability, predict_arm

FEW = 10  # rows seen or missing, under which an arm has one probability for all


def with_response(study: Study, groups: np.ndarray, seed: int, runner: Runner) -> Study:
    """Weight the rows that were seen, with a model for each group, such as each arm."""
    assert study.response is not None
    seen = study.response > 0
    response = np.ones(len(study))
    for cells in (groups == each for each in np.unique(groups[study.in_arms])):
        response[cells] = seen[cells] / _probability_seen(study.take(cells), seed, runner)
    mean = np.average(study.outcome, weights=study.mass * seen)
    return replace(study, response=response, outcome=np.where(seen, study.outcome, mean))


def _probability_seen(arm: Study, seed: int, runner: Runner) -> np.ndarray | float:
    assert arm.response is not None
    seen = arm.response > 0
    about = arm.about
    share = float(np.average(seen, weights=arm.mass))
    if min(arm.count @ seen, arm.count @ ~seen) < FEW:
        return share
    if not arm.has_arms:
        arm = arm.beside("(dose)", arm.treatment)
    arm = arm.beside("(weight)", arm.weight)  # it may be the only mark of a sampling stratum
    # Being seen takes the place of being treated.
    roles = replace(about.roles, propensity=None)
    about = replace(arm.about, roles=roles, arms=(), fixed_effect=None)
    arm = replace(arm, about=about, treatment=seen.astype(float), response=None, record=Record())
    arm = replace(arm, fold=deal(arm, 0))
    if min(len(np.unique(arm.fold[side])) for side in (seen, ~seen)) < 3:
        return share
    probability = predict_arm(arm, 1, None, seed, runner)[0]
    return balanced_probability(arm, 1, probability, least_probability(arm, share, None))
