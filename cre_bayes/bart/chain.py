"""One chain of Bayesian backfitting: linear terms, forests, then the noise, in turn."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.bart.forest import Forest
from cre_bayes.bart.kernels.sweep import Likelihood, advance
from cre_bayes.bart.linear import Linear, zero_linear


@dataclass(frozen=True)
class NoisePrior:
    """An inverse-gamma prior on the variance, with the spread inside collapsed cells added."""

    shape: float
    scale: float


class Chain:
    """The Gibbs sampler for `outcome = linear + Σ basis * forest + noise`.

    It is probit if there is no `prior`. The linear terms must start at zero.
    """

    def __init__(
        self,
        forests: list[Forest],
        outcome: np.ndarray,
        weight: np.ndarray,
        prior: NoisePrior | None,
        linear: Linear | None = None,
    ) -> None:
        self.forests, self.outcome, self.weight, self.prior = forests, outcome, weight, prior
        self.linear = linear or zero_linear(np.empty((len(outcome), 0)), [], [], weight)
        self.latent = np.array(outcome, np.float64)
        self.residual = self.latent - sum(forest.basis * forest.fit for forest in forests)
        self.noise = 1.0

    def advance(self, rng: np.random.Generator, sweeps: int = 1, regrown: int = 0) -> None:
        prior = self.prior or NoisePrior(0, 0)
        rows = self.outcome, self.weight, self.latent, self.residual
        data = Likelihood(*rows, self.prior is None, float(prior.shape), float(prior.scale))
        forests, seed = tuple(self.forests), int(rng.random() * 2**32)
        self.noise = advance(forests, self.linear, data, self.noise, sweeps, regrown, seed)
