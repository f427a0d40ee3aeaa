"""The ways that learners of two arms see a dose."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cre_bayes._utils.numerics import nonzero
from cre_bayes.data.study import Record, Study
from cre_bayes.scores.models.fitted import Fitted


@dataclass(frozen=True)
class DoseScale:
    """Sends the mean dose, less and plus a standard deviation, to 0 and 1, like two equal arms."""

    low: float
    step: float

    @classmethod
    def of(cls, study: Study) -> "DoseScale":
        mean = np.average(study.treatment, weights=study.count)
        deviation = nonzero(np.sqrt(np.average((study.treatment - mean) ** 2, weights=study.count)))
        return cls(mean - deviation, 2 * deviation)

    def __call__(self, doses: np.ndarray) -> np.ndarray:
        return (doses - self.low) / self.step

    def rescaled(self, study: Study) -> Study:
        return replace(study, treatment=self(study.treatment))


def slopes_from_two_arms(
    fit: Callable[[Study, np.ndarray], Fitted], study: Study, expected: np.ndarray
) -> Fitted:
    """Compare the rows that got a higher dose than expected with those that got a lower one.

    That gives rough slopes. The scores correct them, with each row's own dose.
    """
    surplus = study.treatment - expected
    high = surplus > np.median(surplus[study.taking_part])
    high = high if high.any() else surplus == surplus.max()
    low_mean, high_mean = (np.average(surplus[s], weights=study.mass[s]) for s in (~high, high))
    arms = fit(
        replace(study, record=Record(), treatment=high.astype(float)),
        np.full(len(study), high.mean()),
    )
    step = high_mean - low_mean
    residual = arms.residual + arms.effect * (high - (surplus - low_mean) / step)
    return Fitted(arms.effect / step, residual, arms.pseudo_outcome / step)
