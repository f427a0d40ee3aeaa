"""One Gibbs sweep over a forest, and the latent outcomes of a probit model."""

import math

import numpy as np

from cre_bayes.bart.forest import Forest
from cre_bayes.bart.kernels import hyper, kernel
from cre_bayes.bart.kernels.moves import update_tree
from cre_bayes.bart.kernels.regrow import regrow_tree

Array = np.ndarray


@kernel
def sweep(forest: Forest, residual: Array, noise: float, regrow: bool, seed: int) -> None:
    """Update the forest, and with it `residual`, the outcome less every forest's part."""
    np.random.seed(seed)  # Numba keeps one generator for each thread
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
def redraw_latent(outcome: Array, latent: Array, residual: Array, seed: int) -> None:
    """Albert and Chib's (1993) normal outcomes, positive where the binary outcome is 1."""
    np.random.seed(seed)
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
