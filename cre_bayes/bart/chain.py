"""One chain of Bayesian backfitting: forests, then the noise, in turn."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.bart.forest import Forest
from cre_bayes.bart.kernels.sweep import redraw_latent, sweep


@dataclass(frozen=True)
class NoisePrior:
    """An inverse-gamma prior on the variance, with the spread inside collapsed cells added."""

    shape: float
    scale: float


class Chain:
    """The Gibbs sampler for `outcome = Σ basis * forest + noise`; probit if there is no `prior`."""

    def __init__(
        self,
        forests: list[Forest],
        outcome: np.ndarray,
        weight: np.ndarray,
        prior: NoisePrior | None,
    ) -> None:
        self.forests, self.outcome, self.weight, self.prior = forests, outcome, weight, prior
        self.latent = np.array(outcome, np.float64)
        self.residual = self.latent - sum(forest.basis * forest.fit for forest in forests)
        self.noise = 1.0

    def advance(self, rng: np.random.Generator, regrow: bool = False) -> None:
        if self.prior is None:
            redraw_latent(self.outcome, self.latent, self.residual, _seed(rng))
        for forest in self.forests:
            sweep(forest, self.residual, self.noise, regrow, _seed(rng))
        if self.prior is not None:
            squares = np.einsum("i,i,i", self.weight, self.residual, self.residual)
            shape = self.prior.shape + len(self.residual) / 2
            self.noise = float(self.prior.scale + squares / 2) / rng.standard_gamma(shape)

    def advance_last(self, rng: np.random.Generator) -> None:
        sweep(self.forests[-1], self.residual, self.noise, False, _seed(rng))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.random() * 2**32)
