"""What a Bayesian learner knows of the effects beyond a few terms."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.posterior.terms import Term


@dataclass(frozen=True)
class Remainder:
    """The learner's posterior, on many small rules and bends. A surface is their sum, centred."""

    weight: float  # the share of the draws that take the learner's effects for the terms'
    terms: list[Term]
    means: np.ndarray  # of each, in the population
    # Surfaces × terms: the mean, then departures whose squares add up to the posterior variance.
    coefficients: np.ndarray
    covariance: np.ndarray  # of the surfaces, over the population
    sampling_error: float  # of the logarithm of their variance, since the rows are a sample
    tied: list[int]  # as in `TermSums`
    slopes: np.ndarray  # surfaces × those: the slope on each alone

    def variance(self, loadings: np.ndarray) -> np.ndarray:
        """Return draws of the effects' variance in the population."""
        noise = self.sampling_error * np.random.default_rng(2).standard_normal(len(loadings))
        return (loadings @ self.covariance * loadings).sum(axis=1) * np.exp(noise)

    def loadings(self, varies: np.ndarray) -> np.ndarray:
        """Return draws × surfaces. The first column marks the draws that are the learner's."""
        rng = np.random.default_rng(1)
        loadings = np.zeros((len(varies), len(self.coefficients)))
        own = rng.permutation(np.flatnonzero(varies))[: round(self.weight * varies.sum())]
        if len(own):
            noise = rng.standard_normal((len(own), len(self.coefficients) - 1))
            loadings[own] = np.column_stack([np.ones(len(own)), noise - noise.mean(axis=0)])
        return loadings
