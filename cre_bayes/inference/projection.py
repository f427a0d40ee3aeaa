"""The effects' projection on a design, with what its intervals need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.small_samples import NORMAL_FROM, Noise, sandwich_influence


class Projection(NamedTuple):
    """The last axis of each field runs over the coefficients."""

    coefficients: np.ndarray
    hc0: np.ndarray  # as in a `Regression`
    hc3: np.ndarray
    satterthwaite: np.ndarray  # degrees of freedom
    pooled: np.ndarray  # the standard errors that each arm's general level of noise implies
    added: np.ndarray  # see `imaginary`
    weakness: np.ndarray  # as in `Estimates`; 0 unless the weights are noisy
    pull: np.ndarray  # as in a `Regression`

    @classmethod
    def of(cls, scores: Scores, noise: Noise, design: np.ndarray) -> "Projection":
        coefficients, hc0, hc3, pull = regress(scores, design)
        return cls(
            coefficients,
            hc0,
            hc3,
            satterthwaite=np.array([noise.satterthwaite(each) for each in pull.T]),
            pooled=np.sqrt([(noise.pooled * each) @ each for each in pull.T]),
            added=np.stack([noise.imaginary_rows(each) for each in pull.T], axis=-1),
            weakness=np.zeros((2, len(coefficients))),
            pull=pull,
        )

    @classmethod
    def join(cls, parts: Sequence["Projection"]) -> "Projection":
        return cls(*(np.concatenate(field, axis=-1) for field in zip(*parts, strict=True)))

    @property
    def imaginary(self) -> np.ndarray:
        """Each coefficient's `Noise.imaginary_rows`."""
        return np.moveaxis(self.added, -1, 0)

    @property
    def dof(self) -> np.ndarray:
        """The degrees of freedom, which are infinite where a normal quantile will do."""
        return np.where(self.satterthwaite < NORMAL_FROM, self.satterthwaite, np.inf)

    @property
    def guarded_errors(self) -> np.ndarray:
        """The standard errors for testing a rule that was searched for.

        As in `rules.contrast`, none is less than each arm's general noise implies.
        """
        imaginary = np.linalg.norm(sandwich_influence(self.imaginary), axis=1)
        return np.maximum(np.hypot(standard_errors(self.hc3), imaginary), self.pooled)

    def slopes(self) -> "Projection":
        """Leave out the first coefficient."""
        return self.take(slice(1, None))

    def take(self, coefficients: slice) -> "Projection":
        return Projection(*(field[..., coefficients] for field in self))
