"""The Gibbs sampler: latent variables, linear terms, each forest, then the noise."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from cre_bayes.scores.bart.forest import Forest
from cre_bayes.scores.bart.kernels import entry, hyper, kernel, latent, rows, storage
from cre_bayes.scores.bart.kernels.linear import subtract_linear, update_linear
from cre_bayes.scores.bart.kernels.moves import update_tree
from cre_bayes.scores.bart.kernels.regrow import regrow_tree
from cre_bayes.scores.bart.kernels.structure import survey
from cre_bayes.scores.bart.likelihood import (
    GAUSSIAN,
    LOGISTIC,
    NEGATIVE_BINOMIAL,
    PROBIT,
    Likelihood,
)
from cre_bayes.scores.bart.linear import Linear

Array = np.ndarray


class Trace(NamedTuple):
    """Room for some draws."""

    nodes: Array  # forests × stored nodes
    ends: Array  # forests × (draws + 1): 0, then where each draw's nodes end
    coefficients: Array  # draws × the linear terms'
    parameter: Array  # the likelihood's, by draw


class Plan(NamedTuple):
    forests: int  # how many of those given are in use
    first: int  # of the trace's draws to fill
    end: int
    thin: int  # sweeps for each draw
    regrown: int  # how many sweeps at the start regrow the trees
    reweighted: bool  # whether the rows' weights change as the chain runs


@entry
def advance(
    forests: tuple, linear: Linear, data: Likelihood, plan: Plan, trace: Trace, rng: Generator
) -> None:
    """Fill some of the trace.

    It is one call because threads that trade the interpreter lock at every sweep gain nothing.
    """
    np.random.seed(np.uint32(rng.random() * 2**32))  # Numba keeps a generator for each thread
    # Single precision drifts, and another step may have changed the offset or the weights.
    rows.copy(data.latent, data.residual)
    subtract_linear(linear, data.residual)
    for i in range(plan.forests):
        resynchronise(forests[i], data.weight, data.residual)
    learned = not np.isnan(data.prior[0])
    regrown = plan.regrown
    for draw in range(plan.first, plan.end):
        for count in range(plan.thin):
            whole = count % 2 == 0  # in between, only the last forest: the effect mixes slower
            if count % 8 == 0 and learned and data.family == NEGATIVE_BINOMIAL:
                latent.draw_dispersion(data)
            if whole and len(data.censored):
                latent.draw_censored(data, rng)
            if whole and data.family == PROBIT:
                latent.draw_probit(data, rng)
            if whole and data.family >= LOGISTIC:
                latent.draw_logistic(data, rng)
                for i in range(plan.forests):
                    reweigh(forests[i], data.weight)
            noise = data.parameter[0] if data.family == GAUSSIAN else 1.0
            if whole:
                update_linear(linear, data.weight, data.residual, noise, plan.reweighted)
            for i in range(0 if whole else plan.forests - 1, plan.forests):
                sweep(forests[i], data.residual, noise, whole and regrown > 0)
            regrown -= whole
            if whole and learned and data.family == GAUSSIAN:
                latent.draw_noise(data)
        for i in range(plan.forests):
            trace.ends[i, draw + 1] = storage.pack(forests[i], trace.nodes[i], trace.ends[i, draw])
        rows.copy(linear.coefficients, trace.coefficients[draw])
        trace.parameter[draw] = data.parameter[0]


@kernel
def sweep(forest: Forest, residual: Array, noise: float, regrow: bool) -> None:
    """Update one forest, and with it the residual."""
    forest.hyper[0].noise = noise
    basis = forest.basis
    fit = forest.fit
    own = forest.residual
    for i in range(len(residual)):
        ratio = np.float32(residual[i]) / basis[i]
        own[i] = ratio if basis[i] != 0 else rows.ZERO
        fit[i] += own[i]
    for tree in range(len(forest.nodes)):
        if regrow:
            regrow_tree(forest, tree)
        else:
            update_tree(forest, tree)
    for i in range(len(residual)):
        fit[i] -= own[i]
    if not regrow:
        hyper.update_scale(forest)
        hyper.update_concentration(forest)
        hyper.stretch_and_shift(forest)
    for i in range(len(residual)):
        residual[i] = own[i] * basis[i] if basis[i] != 0 else residual[i]


@kernel
def reweigh(forest: Forest, weight: Array) -> None:
    """Give the rows new weights, and total each leaf's."""
    own = forest.weight
    ones = forest.residual
    for i in range(len(weight)):
        own[i] = weight[i] * forest.basis[i] ** 2
        ones[i] = 1.0
    for tree in range(len(forest.nodes)):
        nodes = forest.nodes[tree]
        leaves, _ = survey(forest, nodes)
        rows.sum_by_leaf(forest.leaf_of[tree], forest.leaves, leaves, own, ones, forest.shifts)
        for node in forest.leaves[:leaves]:
            nodes[node].weight = forest.shifts[node]


@kernel
def resynchronise(forest: Forest, weight: Array, residual: Array) -> None:
    """Work out the fit and the leaves' weights afresh, and take the fit from the residual."""
    reweigh(forest, weight)
    for i in range(len(weight)):
        forest.fit[i] = forest.hyper[0].level
    for tree in range(len(forest.nodes)):
        leaves, _ = survey(forest, forest.nodes[tree])
        for node in forest.leaves[:leaves]:
            forest.shifts[node] = forest.nodes[tree, node].value
        rows.add_by_leaf(forest.leaf_of[tree], forest.leaves, leaves, forest.shifts, forest.fit)
    for i in range(len(weight)):
        residual[i] -= forest.basis[i] * forest.fit[i]
