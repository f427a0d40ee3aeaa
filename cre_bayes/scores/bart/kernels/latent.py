"""Latent variables that make each likelihood normal, and the likelihoods' own parameters."""

import math

import numpy as np
from numpy.random import Generator

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.scores.bart.kernels import kernel, rows
from cre_bayes.scores.bart.kernels.moves import accept
from cre_bayes.scores.bart.likelihood import NEGATIVE_BINOMIAL, Likelihood


@kernel
def draw_noise(data: Likelihood) -> None:
    squares = rows.regress(data.weight, data.residual, data.residual)[0]
    shape = data.prior[0] + len(data.weight) / 2
    scale = data.prior[1] + squares / 2
    data.parameter[0] = scale / np.random.standard_gamma(shape)


@kernel
def draw_probit(data: Likelihood, rng: Generator) -> None:
    """Draw Albert and Chib's (1993) normal outcomes, positive where the binary outcome is 1."""
    latent = data.latent
    residual = data.residual
    for i in range(len(latent)):
        fit = latent[i] - residual[i]
        sign = 2 * data.outcome[i] - 1
        value = normal_above(-sign * (fit + data.offset[i]), rng)
        residual[i] = sign * value
        latent[i] = fit + sign * value


@kernel
def draw_censored(data: Likelihood, rng: Generator) -> None:
    """Redraw each censored outcome from the part of its distribution beyond the bound."""
    for i in data.censored:
        fit = data.latent[i] - data.residual[i]
        deviation = math.sqrt(data.parameter[0] / data.weight[i])
        bound = (data.outcome[i] - data.offset[i] - fit) / deviation
        data.residual[i] = deviation * normal_above(bound, rng)
        data.latent[i] = fit + data.residual[i]


@kernel
def normal_above(bound: float, rng: Generator) -> float:
    """Draw a standard normal above a bound.

    One normal draw usually does; only the far tail needs a method of its own.
    """
    value = normal_tail(bound, rng) if bound > 0.3 else rng.standard_normal()
    while value < bound:
        value = rng.standard_normal()
    return value


@kernel
def normal_tail(bound: float, rng: Generator) -> float:
    """Draw a standard normal draw above `bound`, by Robert's (1995) rejection method."""
    rate = (bound + math.sqrt(bound**2 + 4)) / 2
    while True:
        value = bound + rng.standard_exponential() / rate
        if not 2 * rng.standard_exponential() < (value - rate) ** 2:
            return value


@kernel
def draw_logistic(data: Likelihood, rng: Generator) -> None:
    """Draw Pólya-Gamma weights and their outcomes (Polson, Scott and Windle 2013)."""
    for i in range(len(data.latent)):
        fit = data.latent[i] - data.residual[i]
        offset = data.offset[i]
        trials = data.size[i]
        if data.family == NEGATIVE_BINOMIAL:
            failures = trials * data.parameter[0]
            offset = offset - math.log(failures)
            trials = failures + data.outcome[i]
        data.weight[i] = polya_gamma(trials, fit + offset, rng)
        data.latent[i] = (data.outcome[i] - trials / 2) / data.weight[i] - offset
        data.residual[i] = data.latent[i] - fit


@kernel
def polya_gamma(shape: float, tilt: float, rng: Generator) -> float:
    """Draw a Pólya-Gamma variable, as the first gammas of its series and one for the rest."""
    tilt = max(abs(tilt), 1e-2)  # below that, the variance's formula cancels
    tangent = math.tanh(tilt / 2)
    mean = tangent / (2 * tilt)
    variance = (2 * tangent - tilt * (1 - tangent**2)) / (4 * tilt**3)
    value = 0.0
    for k in range(2 + int(min(tilt, 40) / 3)):
        term = 2 / ((math.pi * (2 * k + 1)) ** 2 + tilt**2)
        value += term * rng.standard_gamma(shape)
        mean = mean - term
        variance = variance - term**2
    return max(value + variance / mean * rng.standard_gamma(shape * mean**2 / variance), ROUNDING)


@kernel
def draw_dispersion(data: Likelihood) -> None:
    """Draw the dispersion by a random walk, with the Pólya-Gamma weights integrated out."""
    old = data.parameter[0]
    step = (2 / math.sqrt(len(data.latent))) ** np.random.random()  # for sharp or vague posteriors
    new = old * math.exp(step * np.random.standard_normal())
    centre, deviation = data.prior
    log_ratio = ((math.log(old) - centre) ** 2 - (math.log(new) - centre) ** 2) / (2 * deviation**2)
    for i in range(len(data.latent)):
        mean = math.exp(data.latent[i] - data.residual[i] + data.offset[i])
        log_ratio += log_probability(data.outcome[i], mean, new * data.size[i])
        log_ratio -= log_probability(data.outcome[i], mean, old * data.size[i])
    if accept(log_ratio):
        data.parameter[0] = new


@kernel
def log_probability(count: float, mean: float, dispersion: float) -> float:
    """Return the negative binomial's log probability, less the terms without the dispersion."""
    value = -dispersion * math.log1p(mean / dispersion)
    if count > 0:
        value += math.lgamma(count + dispersion) - math.lgamma(dispersion)
        value -= count * math.log(mean + dispersion)
    return value
