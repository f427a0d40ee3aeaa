"""Updates of what a forest's trees share: its level, its leaf scale and its sparsity."""

import math

import numpy as np

from cre_bayes.scores.bart.forest import Forest
from cre_bayes.scores.bart.kernels import kernel, rows
from cre_bayes.scores.bart.kernels.moves import accept
from cre_bayes.scores.bart.kernels.structure import survey

LEVEL_SPREAD = 2.0  # prior standard deviation of the level, in units of the forest's spread
# Linero (2018) has 1/2. A column that has dropped out then seldom returns, and chains stick.
DENSITY = 4.0


@kernel
def update_scale(forest: Forest) -> None:
    hyper = forest.hyper[0]
    count = 0
    squares = 0.0
    for tree in range(len(forest.nodes)):
        leaves, _ = survey(forest, forest.nodes[tree])
        count += leaves
        for node in forest.leaves[:leaves]:
            squares += forest.nodes[tree, node].value ** 2
    hyper.scale = draw_scale(hyper.scale, hyper.spread, len(forest.nodes) * squares, count)


@kernel
def draw_scale(scale: float, spread: float, squares: float, count: int) -> float:
    """Draw the half-normal scale of some normal values, proposed from their likelihood."""
    proposed = math.sqrt(squares / (2 * np.random.standard_gamma(count / 2)))
    log_prior_ratio = (scale**2 - proposed**2) / (2 * spread**2)
    taken = proposed > 0 and accept(log_prior_ratio + math.log(proposed / scale))
    return proposed if taken else scale


@kernel
def stretch_and_shift(forest: Forest) -> None:
    """Draw the scale with the leaves as multiples of it, then the level.

    Interleaved with `update_scale`, this keeps the scale moving when the data say little
    about single leaves (Yu and Meng 2011).
    """
    hyper = forest.hyper[0]
    mass, total, first, second, cross = rows.moments(
        forest.weight, forest.fit, hyper.level, forest.residual
    )
    stretch = draw_normal(
        second / hyper.noise + (hyper.scale / hyper.spread) ** 2, (cross + second) / hyper.noise
    )
    prior = 1 / (LEVEL_SPREAD * hyper.spread) ** 2
    total += mass * hyper.level - (stretch - 1) * first
    level = draw_normal(mass / hyper.noise + prior, total / hyper.noise)
    fit = forest.fit
    residual = forest.residual
    slope = np.float32(stretch - 1)
    shift = np.float32(level - stretch * hyper.level)
    for i in range(len(fit)):
        step = slope * fit[i] + shift
        fit[i] += step
        residual[i] -= step
    for tree in range(len(forest.nodes)):
        leaves, _ = survey(forest, forest.nodes[tree])
        for node in forest.leaves[:leaves]:
            forest.nodes[tree, node].value *= stretch
    hyper.level = level
    hyper.scale = hyper.scale * abs(stretch)


@kernel
def update_concentration(forest: Forest) -> None:
    hyper = forest.hyper[0]
    proposed = hyper.concentration * math.exp(0.7 * np.random.standard_normal())
    if accept(log_density(forest, proposed) - log_density(forest, hyper.concentration)):
        hyper.concentration = proposed


@kernel
def log_density(forest: Forest, concentration: float) -> float:
    """Return the log density of log c, if c / (c + columns) is Beta(DENSITY, 1)."""
    value = DENSITY * math.log(concentration) - (1 + DENSITY) * math.log(
        concentration + len(forest.uses)
    )
    value += math.lgamma(concentration) - math.lgamma(concentration + forest.hyper[0].splits)
    for column in range(len(forest.uses)):
        if forest.uses[column]:
            mass = concentration * forest.column_prior[column]
            value += math.lgamma(mass + forest.uses[column]) - math.lgamma(mass)
    return value


@kernel
def draw_normal(precision: float, weighted_mean: float) -> float:
    return weighted_mean / precision + np.random.standard_normal() / math.sqrt(precision)
