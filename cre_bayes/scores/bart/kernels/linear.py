"""Gibbs updates of the slopes and the pooled intercepts.

In the eigenvectors of its Gram matrix a block's coefficients are independent. So its scale is
drawn with them integrated out, which mixes well even near zero, and then all of them at once.
"""

import math

import numpy as np

from cre_bayes.scores.bart.kernels import kernel, rows
from cre_bayes.scores.bart.kernels.hyper import draw_normal, draw_scale
from cre_bayes.scores.bart.kernels.moves import accept
from cre_bayes.scores.bart.linear import Linear

Array = np.ndarray

SCALE_STEPS = (1.5, 0.3)  # of the log scale: one for a vague posterior and one for a sharp one


@kernel
def update_linear(
    linear: Linear, weight: Array, residual: Array, noise: float, reweighted: bool
) -> None:
    """Draw the linear terms and their scales.

    If the rows have been `reweighted`, the eigenvectors no longer make slopes independent.
    """
    if len(linear.design) and reweighted:
        update_each_slope(linear, weight, residual, noise)
    elif len(linear.design):
        update_slopes(linear, weight, residual, noise)
    for block in range(1, len(linear.scales)):
        update_intercepts(linear, block, weight, residual, noise)


@kernel
def subtract_linear(linear: Linear, residual: Array) -> None:
    for j in range(len(linear.design)):
        rows.add_multiple(-linear.coefficients[j], linear.design[j], residual)
    for k in range(len(linear.levels)):
        intercepts = linear.coefficients[linear.starts[k + 1] :]
        level = linear.levels[k]
        for i in range(len(residual)):
            residual[i] -= intercepts[level[i]]


@kernel
def update_each_slope(linear: Linear, weight: Array, residual: Array, noise: float) -> None:
    current = linear.coefficients[: len(linear.design)]
    scale = linear.scales[0]
    squares = 0.0
    for j in range(len(current)):
        information, cross = rows.regress(weight, linear.design[j], residual)
        total = (cross + information * current[j]) / noise
        slope = draw_normal(information / noise + scale**-2, total)
        rows.add_multiple(current[j] - slope, linear.design[j], residual)
        current[j] = slope
        squares = squares + slope**2
    linear.scales[0] = draw_scale(scale, 1.0, squares, len(current))


@kernel
def update_slopes(linear: Linear, weight: Array, residual: Array, noise: float) -> None:
    slopes = len(linear.design)
    current = linear.coefficients[:slopes]
    change = linear.rotated
    for i in range(len(residual)):
        linear.weighted[i] = weight[i] * residual[i]
    for j in range(slopes):
        change[j] = rows.dot(linear.design[j], linear.weighted)
    for j in range(slopes):
        axis = linear.rotation[j]
        linear.sums[j] = rows.dot(axis, change) + linear.information[j] * rows.dot(axis, current)
    draw_block(linear, 0, noise)
    for j in range(slopes):
        change[j] = -current[j]
    for j in range(slopes):
        rows.add_multiple(linear.sums[j], linear.rotation[j], change)
    for j in range(slopes):
        current[j] += change[j]
        rows.add_multiple(-change[j], linear.design[j], residual)


@kernel
def update_intercepts(
    linear: Linear, block: int, weight: Array, residual: Array, noise: float
) -> None:
    start = linear.starts[block]
    end = linear.starts[block + 1]
    level = linear.levels[block - 1]
    current = linear.coefficients[start:end]
    sums = linear.sums[start:end]
    information = linear.information[start:end]
    for k in range(len(sums)):
        sums[k] = information[k] = 0.0
    for i in range(len(residual)):
        sums[level[i]] += weight[i] * (residual[i] + current[level[i]])
        information[level[i]] += weight[i]
    draw_block(linear, block, noise)
    for i in range(len(residual)):
        residual[i] += current[level[i]] - sums[level[i]]
    rows.copy(sums, current)


@kernel
def draw_block(linear: Linear, block: int, noise: float) -> None:
    """Draw the block's scale, and replace each of its weighted sums by a coefficient."""
    start = linear.starts[block]
    end = linear.starts[block + 1]
    information = linear.information[start:end]
    sums = linear.sums[start:end]
    scale = linear.scales
    density = log_marginal(information, sums, scale[block], noise)
    for step in SCALE_STEPS:
        proposed = scale[block] * math.exp(step * np.random.standard_normal())
        other = log_marginal(information, sums, proposed, noise)
        if accept(other - density):
            scale[block] = proposed
            density = other
    for k in range(len(sums)):
        sums[k] = draw_normal(information[k] / noise + scale[block] ** -2, sums[k] / noise)


@kernel
def log_marginal(information: Array, sums: Array, scale: float, noise: float) -> float:
    """Return the log posterior density of the log scale, with the coefficients integrated out."""
    value = math.log(scale) - scale**2 / 2
    ratio = scale**2 / noise
    for k in range(len(sums)):
        inflation = 1 + ratio * information[k]
        value += (ratio * sums[k] ** 2 / (noise * inflation) - math.log(inflation)) / 2
    return value
