"""One chain of Bayesian backfitting."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.scores.bart.forest import HEAP, Forest
from cre_bayes.scores.bart.kernels.storage import STORED
from cre_bayes.scores.bart.kernels.sweep import Trace, advance
from cre_bayes.scores.bart.likelihood import GAUSSIAN, Likelihood
from cre_bayes.scores.bart.linear import Linear

REGROWN_SWEEPS = 4  # of grow-from-root, at the start
HEAT = 4.0  # times the noise variance, from which the warm-up cools


@dataclass
class Chain:
    """The Gibbs sampler for an outcome whose predictor is `offset + linear + Σ basis * forest`."""

    forests: list[Forest]
    linear: Linear
    data: Likelihood
    rng: np.random.Generator
    to_regrow: int = REGROWN_SWEEPS

    def temper(self, draws: int, thin: int, progress: float) -> None:
        """Warm the chain up, overstating the noise at first.

        That lets trees leave a poor start (Tan, Ronen, Saarinen and Yu 2024).
        """
        data = self.data
        self.advance(1, thin)
        if data.family == GAUSSIAN and 0 < progress < 0.75:
            data.parameter[0] *= HEAT ** (1 - progress / 0.75)
            self.data = data._replace(prior=(np.nan, np.nan))
        if draws > 1:
            self.advance(draws - 1, thin)
        self.data = data

    def advance(self, draws: int, thin: int) -> Trace:
        """Take `thin` sweeps for each of some draws."""
        room = draws * HEAP * max(len(forest.nodes) for forest in self.forests)
        trace = Trace(
            np.empty((len(self.forests), room), STORED),  # mostly never touched
            np.zeros((len(self.forests), draws + 1), np.int64),
            np.empty((draws, len(self.linear.coefficients))),
            np.empty(draws),
        )
        advance(tuple(self.forests), self.linear, self.data, thin, self.to_regrow, trace, self.rng)
        self.to_regrow = max(0, self.to_regrow - draws * ((thin + 1) // 2))
        return trace._replace(nodes=trace.nodes[:, : trace.ends.max()].copy())
