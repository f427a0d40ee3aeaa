"""Propensity scores recalibrated so that weighting balances the covariates.

Scores that predict the treatment well are shrunk, and leave a little imbalance in every covariate.
Over many covariates that adds up to a bias. So the log odds get a correction, linear in the
covariates and their bends, and fitted with a loss whose gradient is the imbalance (Tan 2020).
No outcome has any part in it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit, logit

from cre_bayes._utils.numerics import SOLVED
from cre_bayes.data.study import Study
from cre_bayes.scores.models.features import Features, Scaler
from cre_bayes.scores.models.propensity import LEAST_PROBABILITY, Propensity, assignments

MAX_DEVIATIONS = 5  # no weights could balance an outlier, so standardised values stop here

# From each cell's log odds: the loss, and its derivative in each.
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]


def balanced_scores(study: Study, propensity: Propensity, target: str | None = None) -> np.ndarray:
    """Return each cell's score for weighting.

    It is the cell's own treatment if nothing compares with it.

    That is so in a cluster with one arm, if the cluster is also a covariate.
    """
    if propensity.bounds is None:
        return propensity.scores
    scores = study.treatment.copy()
    cells = study.compared
    target = target or study.about.roles.target
    own = propensity.unclipped[cells]
    scores[cells] = _balanced(study.take(cells), own, target, *propensity.bounds)
    return scores


def balanced_for_overlap(study: Study, propensity: Propensity) -> np.ndarray | None:
    """Return the scores for overlap weights, if the study's own target balances them otherwise."""
    is_plain = study.has_arms and study.record.strata is None
    if propensity.bounds is None or study.about.roles.target == "overlap" or not is_plain:
        return None
    unclipped = replace(propensity, bounds=(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY))
    return balanced_scores(study, unclipped, "overlap")


def balanced_probability(
    study: Study, arm: int, probability: np.ndarray, least: float
) -> np.ndarray:
    """Balance the probability of one of several arms."""
    offset = logit(probability.clip(SOLVED, 1 - SOLVED))
    return _own_probability(
        study, arm, _Design.of(study, offset), offset, (least, 1 - LEAST_PROBABILITY)
    )


def balanced_doses(study: Study, expected: np.ndarray) -> np.ndarray:
    """Correct each cell's expected dose, so that no covariate predicts what is left of the dose."""
    doses = study.treatment.copy()
    unit = study.treatment.std()
    cells = study.compared
    study = study.take(cells)
    expected = expected[cells]
    design = _Design.of(study, expected)
    loss = _squared_loss(study.mass, (study.treatment - expected) / unit)
    shift = design.fit(loss, np.zeros(len(study)), design.width / assignments(study))
    doses[cells] = expected + unit * shift
    return doses


def _balanced(
    study: Study, probability: np.ndarray, target: str, low: float, high: float
) -> np.ndarray:
    offset = logit(probability.clip(SOLVED, 1 - SOLVED))
    design = _Design.of(study, offset)
    if target == "overlap":
        penalty = design.width * np.cov(study.treatment, aweights=study.mass) / _smaller_arm(study)
        return expit(design.fit(_logistic_loss(study), offset, penalty)).clip(low, high)
    control = 1 - _own_probability(study, 0, design, -offset, (1 - high, 1 - low))
    treated = probability.clip(low, high)  # the effect on the treated does not weight them
    if target == "ate":
        treated = _own_probability(study, 1, design, offset, (low, high))
    return np.where(study.treatment == 1, treated, control)


@dataclass(frozen=True)
class _Design:
    """Directions to balance, standardised: penalised ones, and free intercepts."""

    dense: np.ndarray
    levels: sparse.csr_array  # of many-level categories, then of `group`
    group: np.ndarray  # the cluster if it is a covariate, and otherwise all 0
    width: int  # how many directions are penalised

    @classmethod
    def of(cls, study: Study, log_odds: np.ndarray) -> "_Design":
        features = Features.learn(study)
        x = study.x
        mass = study.mass
        dense = np.column_stack([features.plain(x), features.bends(x), log_odds])
        dense = Scaler.learn(dense, mass).apply(dense).clip(-MAX_DEVIATIONS, MAX_DEVIATIONS)
        pooled = [features.levels(x, j) for j in features.pooled if j != features.fixed_effect]
        group = np.zeros(len(x), int)
        if features.fixed_effect is not None and study.about.roles.propensity is None:
            group = np.unique(study.cluster, return_inverse=True)[1]
        levels = sparse.hstack([_indicators(each, mass) for each in (*pooled, group)], "csr")
        width = dense.shape[1] + levels.shape[1] - (group.max() + 1)
        return cls(dense, levels, group, width)

    def fit(self, loss: Loss, offset: np.ndarray, penalty: float) -> np.ndarray:
        """Return the log odds that minimise the loss, with a ridge penalty on their correction."""
        slopes = self.dense.shape[1]
        ridge = np.full(slopes + self.levels.shape[1], 1e-6 * penalty)
        ridge[: self.width] = penalty

        def log_odds(values: np.ndarray) -> np.ndarray:
            return offset + self.dense @ values[:slopes] + self.levels @ values[slopes:]

        def objective(values: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = loss(log_odds(values))
            gradient = np.r_[slope @ self.dense, slope @ self.levels] + ridge * values
            return value + ridge @ values**2 / 2, gradient

        options = {"ftol": 1e-13, "gtol": 1e-7, "maxiter": 300}
        start = np.zeros(len(ridge))
        return log_odds(minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x)


def _own_probability(
    study: Study, arm: int, design: _Design, offset: np.ndarray, bounds: tuple[float, float]
) -> np.ndarray:
    """Return one arm's probability, by whose inverse its rows resemble all the rows.

    The penalty leaves about p / (p + n) of the imbalance in p directions, with n rows in the arm:
    little in most studies, and more where removing it would make the weights erratic.
    """
    inside = study.treatment == arm
    share = study.mass / study.mass.sum()
    low, high = bounds
    if design.group.any():  # a cluster is balanced exactly, even if that takes a larger weight
        needed = np.bincount(design.group, share * inside) / np.bincount(design.group, share)
        low = np.where(needed < low, needed / 2, low)[design.group]
        high = np.where(needed > high, (1 + needed) / 2, high)[design.group]
    limits = logit(low), logit(high)

    def loss(log_odds: np.ndarray) -> tuple[float, np.ndarray]:
        clipped = log_odds.clip(*limits)
        odds = np.exp(-clipped)  # against; beyond the limits the loss goes on in a straight line
        value = np.where(inside, odds * (1 + clipped - log_odds), log_odds)
        return share @ value, share * np.where(inside, -odds, 1.0)

    penalty = (share @ ~inside) * design.width / assignments(study, inside)
    return expit(design.fit(loss, offset, penalty).clip(*limits))


def _logistic_loss(study: Study) -> Loss:
    """Make the logistic loss.

    Its gradient is the imbalance under overlap weights (Li, Morgan and Zaslavsky 2018).
    """
    share = study.mass / study.mass.sum()
    z = study.treatment
    return lambda odds: (share @ (np.logaddexp(0, odds) - z * odds), share * (expit(odds) - z))


def _squared_loss(mass: np.ndarray, target: np.ndarray) -> Loss:
    share = mass / mass.sum()
    return lambda fit: (share @ (fit - target) ** 2 / 2, share * (fit - target))


def _smaller_arm(study: Study) -> float:
    return min(assignments(study, study.treatment == arm) for arm in (0, 1))


def _indicators(level: np.ndarray, mass: np.ndarray) -> sparse.csr_array:
    level = np.unique(level, return_inverse=True)[1]
    scale = np.sqrt(mass.sum() / np.bincount(level, mass))
    return sparse.csr_array((scale[level], (np.arange(len(level)), level)))
