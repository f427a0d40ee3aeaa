"""What backfitting needs of a PyMC model, as plain arrays from which chains start."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes.scores.bart import compat
from cre_bayes.scores.bart.binning import BinnedColumns, Binning, RowsByCode, rank
from cre_bayes.scores.bart.chain import Chain
from cre_bayes.scores.bart.forest import TreePrior, plant
from cre_bayes.scores.bart.kernels.sweep import Trace
from cre_bayes.scores.bart.likelihood import GAUSSIAN, POISSON, likelihood
from cre_bayes.scores.bart.linear import Linear, restarted, zero_linear
from cre_bayes.scores.bart.noise import NoiseForest, StudentWeights, floor_for_ties
from cre_bayes.scores.bart.spec import NOISE, ChainDraws
from cre_bayes.scores.bart.stored import StoredForests
from cre_bayes.scores.bart.trees import describe

if TYPE_CHECKING:
    from cre_bayes.scores.bart.graph import Reading


@dataclass(frozen=True)
class BackfitProblem:
    names: list[str]
    binnings: list[Binning]
    columns: list[BinnedColumns]
    rankings: list[RowsByCode]
    priors: list[TreePrior]
    family: int
    outcome: np.ndarray
    censored: np.ndarray | bool
    parameter_prior: tuple[float, float]
    linear: Linear
    blocks: dict[str, int]  # each block's name, and its place in `linear`
    is_student: bool
    has_noise_forest: bool  # which is then the last

    @classmethod
    def of(cls, reading: "Reading", weight: np.ndarray) -> "BackfitProblem":
        forests = reading.every_forest
        xs, binnings, priors = zip(*(describe(rv.owner.op) for rv in forests), strict=True)
        rows = len(reading.outcome)
        pooled = [block for block in reading.blocks if block.values.ndim == 1]
        slopes = [block for block in reading.blocks if block.values.ndim == 2]
        linear = zero_linear(
            slopes[0].values if slopes else np.empty((rows, 0)),
            [block.values for block in pooled],
            [len(compat.value_of(block.unscaled)) for block in pooled],
            np.broadcast_to(weight, rows),
        )
        columns = [binning.apply(x) for binning, x in zip(binnings, xs, strict=True)]
        names = (block.unscaled.name.removesuffix("_unscaled") for block in reading.blocks)
        return cls(
            [forest.name for forest in forests],
            list(binnings),
            columns,
            [rank(each.codes) for each in columns],
            list(priors),
            reading.family,
            reading.outcome,
            reading.censored,
            reading.prior,
            linear,
            {name: place for place, name in enumerate(names, not slopes)},
            reading.is_student,
            reading.noise is not None,
        )

    def start(self, conditions: list[np.ndarray], rng: np.random.Generator) -> Chain:
        ones = np.ones(len(self.outcome))
        parts = zip(self.columns, self.rankings, self.priors, strict=True)
        forests = [plant(*each, basis=ones, weight=ones) for each in parts]
        data = likelihood(self.family, self.outcome, self.parameter_prior, censored=self.censored)
        chain = Chain(forests, restarted(self.linear), data, rng)
        if self.has_noise_forest:
            chain.noise = NoiseForest(ones.copy(), forests.pop(), floor_for_ties(self.outcome))
        elif self.is_student:
            chain.noise = StudentWeights(ones.copy())
        self.condition(chain, conditions)
        return chain

    def condition(self, chain: Chain, conditions: list[np.ndarray]) -> None:
        """Give the chain the values of a reading's `conditions`."""
        data = chain.data
        offset, weight, size, *bases = conditions
        data.offset[:] = offset
        if self.has_noise_forest:
            weight = weight * np.exp(-2 * self.priors[-1].centre)
        data.weight[:] = weight
        if chain.noise is not None:
            chain.noise.precision[:] = weight
        if self.family != POISSON:
            data.size[:] = size
        for forest, prior, basis in zip(chain.forests, self.priors, bases, strict=False):
            # Dividing by less would overflow, and such a row says nothing of the forest.
            negligible = np.abs(basis) <= max(1e-8 * np.abs(basis).max(), 1e-15)
            forest.basis[:] = np.where(negligible, 0, basis)
            data.offset[:] += prior.centre * basis
        if data.family == GAUSSIAN:
            data.latent[:] = data.outcome - data.offset

    def draws(self, trace: Trace) -> ChainDraws:
        parts = zip(self.names, self.binnings, trace.nodes, trace.ends, self.priors, strict=True)
        forests = {name: StoredForests(*each, prior.centre) for name, *each, prior in parts}  # type: ignore[call-arg,arg-type]
        blocks = np.split(trace.coefficients, self.linear.starts[1:-1], axis=1)
        return ChainDraws(
            dict(forests),
            {name: forest.inclusion() for name, forest in forests.items() if name != NOISE},
            {name: blocks[place] for name, place in self.blocks.items()},
            None if np.isnan(self.parameter_prior[0]) else trace.parameter,
        )
