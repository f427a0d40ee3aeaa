"""Could a user's posterior be of these rows, these arms and this outcome?"""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.numerics import TINY
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.scores.models.supervised import Problem, held_out, untuned

CLEAR = 3.0  # standard errors
MOST_GAP = 0.5  # between the mean prediction and the mean outcome, in standard deviations
LEAST_VARIATION = 0.25  # of the rows' means, beside the variance of their draws
LEAST_CORRELATION = 0.3  # between those means and what the covariates predict of them
ROUNDS = 20


def require_plausible(
    study: Study, effect: np.ndarray, control: np.ndarray | None, name: str
) -> None:
    """Refuse draws, given as chains × draws × cells, that cannot be of this study."""
    drawn = effect if control is None else control + study.treatment * effect
    mean = drawn.mean(axis=(0, 1))
    seen = study.taking_part
    if control is not None:
        _require_same_scale(study, mean[seen], name)
        _require_same_arms(study, mean, effect.mean(axis=(0, 1)), name)

    # An overfitted model follows the outcomes and not the covariates; a weak one, the reverse.
    signs = 2 * study.treatment - 1
    outcome = study.outcome - study.outcome[seen].mean()
    target = outcome * signs if control is None else outcome
    surface = mean if control is None else (control + effect / 2).mean(axis=(0, 1))
    varies = surface.var() > LEAST_VARIATION * drawn.var(axis=(0, 1)).mean() + TINY
    if varies and _z(surface[seen], target[seen]) < CLEAR and not _is_predictable(study, surface):
        raise DataError(
            f"The rows of {name} follow neither this table's covariates nor its outcomes, so seem "
            "to be in another order. Give them in the order of the table that is fitted. If they "
            "depend on another column, list it among the covariates."
        )


def _require_same_scale(study: Study, mean: np.ndarray, name: str) -> None:
    outcome = study.outcome[study.taking_part]
    if abs(mean.mean() - outcome.mean()) > MOST_GAP * outcome.std():
        raise DataError(
            f"The outcomes that {name} expects average {mean.mean():.4g}, but those in "
            f"{study.about.roles.outcome!r} average {outcome.mean():.4g}. Give `control` and "
            "`treated` in its own units: undo any standardising or logarithm, give probabilities "
            "and not log odds, and with an exposure give rates."
        )


def _require_same_arms(study: Study, own: np.ndarray, effect: np.ndarray, name: str) -> None:
    other = own - (2 * study.treatment - 1) * effect
    gains = ((study.outcome - own) ** 2 - (study.outcome - other) ** 2)[study.taking_part]
    if gains.sum() > CLEAR * np.sqrt(len(gains)) * gains.std() + TINY:
        raise DataError(
            f"The outcomes fit {name} far better with its arms exchanged. The treated rows are "
            f"those with {study.assigned} = {study.about.treated}: exchange `control` and "
            "`treated`, or name the other level as the treated one."
        )


def _is_predictable(study: Study, values: np.ndarray) -> bool:
    problem = replace(Problem.of_outcome(study), y=values, family="continuous")
    predicted = held_out(untuned(problem, ROUNDS), problem, [study.fold], 0, Runner())
    return _z(predicted, values) > LEAST_CORRELATION * np.sqrt(len(values))


def _z(first: np.ndarray, second: np.ndarray) -> float:
    """Return the correlation, times the square root of the number of rows."""
    covariance = np.mean((first - first.mean()) * second)
    return float(covariance / max(first.std() * second.std(), TINY) * np.sqrt(len(first)))
