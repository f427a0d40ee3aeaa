"""The Gibbs sampler: latent outcomes if it is probit, linear terms, each forest, then the noise."""

import math
from typing import NamedTuple

import numpy as np

from cre_bayes.bart.forest import Forest
from cre_bayes.bart.kernels import hyper, kernel, rows
from cre_bayes.bart.kernels.linear import update_linear
from cre_bayes.bart.kernels.moves import update_tree
from cre_bayes.bart.kernels.regrow import regrow_tree
from cre_bayes.bart.linear import Linear

Array = np.ndarray


class Likelihood(NamedTuple):
    outcome: Array
    weight: Array
    latent: Array  # the outcome itself, unless the model is probit
    residual: Array  # `latent` less the linear terms and every forest's part
    probit: bool
    shape: float  # of the inverse-gamma prior on the noise variance
    scale: float


@kernel
def advance(
    forests: tuple,
    linear: Linear,
    data: Likelihood,
    noise: float,
    sweeps: int,
    regrown: int,
    seed: int,
) -> float:
    """Sweep, regrowing the trees in the first `regrown` whole sweeps, and return the noise.

    It is one call because threads that trade the interpreter lock at every sweep gain nothing.
    """
    np.random.seed(seed)  # Numba keeps one generator for each thread
    for count in range(sweeps):
        whole = count % 2 == 0  # in between, only the last forest: the effect is slower to mix
        if whole and data.probit:
            redraw_latent(data.outcome, data.latent, data.residual)
        if whole:
            update_linear(linear, data.weight, data.residual, noise)
        for i in range(0 if whole else len(forests) - 1, len(forests)):
            sweep(forests[i], data.residual, noise, whole and count < 2 * regrown)
        if whole and not data.probit:
            noise = draw_noise(data)
    return noise


@kernel
def draw_noise(data: Likelihood) -> float:
    squares = rows.moments(data.weight, data.residual, 0.0, data.residual)[3]
    return (data.scale + squares / 2) / np.random.standard_gamma(data.shape + len(data.weight) / 2)


@kernel
def sweep(forest: Forest, residual: Array, noise: float, regrow: bool) -> None:
    """Update one forest, and with it the residual."""
    forest.hyper[0].noise = noise
    for i in range(len(residual)):
        forest.residual[i] = residual[i] / forest.basis[i]
        forest.fit[i] += forest.residual[i]
    for tree in range(len(forest.nodes)):
        if regrow:
            regrow_tree(forest, tree)
        else:
            update_tree(forest, tree)
    for i in range(len(residual)):
        forest.fit[i] -= forest.residual[i]
    if not regrow:
        hyper.update_scale(forest)
        hyper.update_concentration(forest)
        hyper.stretch_and_shift(forest)
    for i in range(len(residual)):
        residual[i] = forest.residual[i] * forest.basis[i]


@kernel
def redraw_latent(outcome: Array, latent: Array, residual: Array) -> None:
    """Albert and Chib's (1993) normal outcomes, positive where the binary outcome is 1."""
    for i in range(len(outcome)):
        mean = latent[i] - residual[i]
        sign = 1.0 if outcome[i] > 0.5 else -1.0
        residual[i] = sign * normal_above(-sign * mean)
        latent[i] = mean + residual[i]


@kernel
def normal_above(bound: float) -> float:
    """A standard normal draw above `bound`; in the tail, by Robert's (1995) rejection method."""
    while bound < 0:
        value = np.random.standard_normal()
        if value > bound:
            return value
    rate = (bound + math.sqrt(bound**2 + 4)) / 2
    while True:
        value = bound + np.random.standard_exponential() / rate
        if not np.random.random() > math.exp(-((value - rate) ** 2) / 2):
            return value
