"""Noise that is normal given a weight for each row, which is drawn in turn with the mean."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.scores.bart.forest import Forest
from cre_bayes.scores.bart.kernels.noise import pack_noise, sweep_noise
from cre_bayes.scores.bart.kernels.sweep import Trace
from cre_bayes.scores.bart.likelihood import Likelihood

TIED = 0.01  # the least variance of a value that all the rows share, over the outcome's


@dataclass
class StudentWeights:
    """A Student-t is normal, given a gamma weight (Geweke 1993)."""

    precision: np.ndarray  # of each row, before its weight

    def draw(self, data: Likelihood, rng: np.random.Generator) -> None:
        freedom = data.size
        squares = self.precision * data.residual**2 / data.parameter[0]
        data.weight[:] = self.precision * rng.gamma((freedom + 1) / 2, 2 / (freedom + squares))

    def record(self, trace: Trace, draw: int) -> None:
        """Keep nothing, since the weights are no part of the model."""


@dataclass
class NoiseForest:
    """A forest for the logarithm of each row's standard deviation."""

    precision: np.ndarray  # of each row, before the forest
    forest: Forest
    floor: np.ndarray | float = 0.0  # added to the squared residuals

    def draw(self, data: Likelihood, rng: np.random.Generator) -> None:
        squares = self.precision * (data.residual**2 + self.floor) / data.parameter[0]
        sweep_noise(self.forest, squares, rng.integers(2**32))
        data.weight[:] = self.precision * np.exp(-2 * self.forest.fit)

    def record(self, trace: Trace, draw: int) -> None:
        """Keep the forest less its mean, which the data cannot tell from the common variance."""
        mean = self.forest.fit.mean(dtype=float)
        centred = self.forest._replace(hyper=self.forest.hyper.copy())
        centred.hyper["level"] -= mean
        trace.ends[-1, draw + 1] = pack_noise(centred, trace.nodes[-1], trace.ends[-1, draw])
        trace.parameter[draw] *= np.exp(2 * mean)


def floor_for_ties(outcome: np.ndarray) -> np.ndarray:
    """Return a least variance for tied outcomes, such as zero costs, whose own could reach 0."""
    _, which, counts = np.unique(outcome, return_inverse=True, return_counts=True)
    return TIED * outcome.var() * (counts[which] - 1) / len(outcome)
