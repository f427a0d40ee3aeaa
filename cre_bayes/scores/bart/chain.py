"""One chain of Bayesian backfitting."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.scores.bart.forest import HEAP, Forest
from cre_bayes.scores.bart.kernels.storage import STORED
from cre_bayes.scores.bart.kernels.sweep import Plan, Trace, advance
from cre_bayes.scores.bart.likelihood import GAUSSIAN, LOGISTIC, Likelihood
from cre_bayes.scores.bart.linear import Linear
from cre_bayes.scores.bart.noise import NoiseForest, StudentWeights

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
    noise: NoiseForest | StudentWeights | None = None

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

    @property
    def every_forest(self) -> list[Forest]:
        """The mean's forests, and then any for the noise."""
        return self.forests + ([self.noise.forest] if isinstance(self.noise, NoiseForest) else [])

    def advance(self, draws: int, thin: int) -> Trace:
        """Take `thin` sweeps for each of some draws."""
        forests = self.every_forest
        room = draws * HEAP * max(len(forest.nodes) for forest in forests)
        trace = Trace(
            np.empty((len(forests), room), STORED),  # mostly never touched
            np.zeros((len(forests), draws + 1), np.int64),
            np.empty((draws, len(self.linear.coefficients))),
            np.empty(draws),
        )
        if self.noise is None:
            self._sweep_mean(trace, range(draws), thin)
        else:
            self._alternate(self.noise, trace, thin)
        return trace._replace(nodes=trace.nodes[:, : trace.ends.max()].copy())

    def _alternate(self, noise: NoiseForest | StudentWeights, trace: Trace, thin: int) -> None:
        self._sweep_mean(trace, range(0), thin)  # only brings the residuals up to date
        for draw in range(len(trace.parameter)):
            for done in range(0, thin, 2):
                if not self.to_regrow:  # until then, the residuals are mostly signal
                    noise.draw(self.data, self.rng)
                self._sweep_mean(trace, range(draw, draw + 1), min(2, thin - done))
            noise.record(trace, draw)

    def _sweep_mean(self, trace: Trace, draws: range, thin: int) -> None:
        count = len(self.forests)
        forests = tuple(self.forests * (2 if count == 1 else 1))  # one signature to compile
        reweighted = self.noise is not None or self.data.family >= LOGISTIC
        plan = Plan(count, draws.start, draws.stop, thin, self.to_regrow, reweighted)
        advance(forests, self.linear, self.data, plan, trace, self.rng)
        self.to_regrow = max(0, self.to_regrow - len(draws) * ((thin + 1) // 2))
