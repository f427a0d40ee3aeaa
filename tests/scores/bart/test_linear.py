"""The slopes and pooled intercepts: their Gibbs updates, and their place in the PyMC model."""

import numpy as np
import pandas as pd
import pytest
from numba import njit
from scipy import stats

import cre_bayes as cb
from cre_bayes.scores.bart.kernels.linear import update_linear
from cre_bayes.scores.bart.linear import zero_linear
from tests.helpers import QUIET, ROLES, quick_bcf

NOISE = 0.7


@njit
def run(linear, weight, residual, reweighted, out):
    np.random.seed(0)
    for step in range(len(out)):
        update_linear(linear, weight, residual, NOISE, reweighted)
        for j in range(5):
            out[step, j] = linear.coefficients[j]
        out[step, 5], out[step, 6] = linear.scales[0], linear.scales[1]


def exact_moments(design, y, weight):
    """By quadrature over both scales, given which the coefficients are normal."""
    grid, total, moments = np.arange(0.025, 4, 0.05), 0.0, np.zeros((2, 7))
    for scales in np.stack(np.meshgrid(grid, grid), axis=-1).reshape(-1, 2):
        prior = np.repeat(scales**2, [2, 3])
        marginal = design * prior @ design.T + np.diag(NOISE / weight)
        mass = stats.multivariate_normal.pdf(y, cov=marginal) * np.exp(-scales @ scales / 2)
        covariance = np.linalg.inv(design.T * weight @ design / NOISE + np.diag(1 / prior))
        mean = covariance @ design.T @ (weight * y) / NOISE
        moments += mass * np.array(
            [[*mean, *scales], [*mean**2 + covariance.diagonal(), *scales**2]]
        )
        total += mass
    return moments / total


@pytest.mark.parametrize("reweighted", [False, True])
def test_the_draws_match_the_exact_posterior(reweighted):
    rng, level = np.random.default_rng(0), np.arange(9) % 3
    x = (rng.normal(size=(9, 2)) + rng.normal(size=(9, 1))).astype(np.float32).astype(float)
    y, weight = x[:, 0] + level - 1 + rng.normal(size=9), rng.uniform(0.5, 2, 9)
    linear, residual = zero_linear(x, [level], [3], weight), y.copy()
    run(linear, weight, residual, reweighted, draws := np.empty((2_000_000, 7)))
    design = np.column_stack([x, np.eye(3)[level]])
    found = [draws.mean(axis=0), (draws**2).mean(axis=0)]
    np.testing.assert_allclose(found, exact_moments(design, y, weight), atol=0.015)
    np.testing.assert_allclose(residual, y - design @ linear.coefficients, atol=1e-6)


def sites(rows):
    rng = np.random.default_rng(0)
    site, chance = rng.integers(0, 15, rows), np.linspace(0.15, 0.85, 15)
    x, z = rng.normal(size=rows), rng.binomial(1, chance[site])
    y = x + 6 * chance[site] + z + 0.5 * rng.normal(size=rows)
    return pd.DataFrame({"x": x, "site": np.char.add("s", site.astype(str)), "z": z, "y": y})


@pytest.mark.parametrize("learner", [cb.BCF(), cb.CausalBART()], ids=["bcf", "bart"])
def test_both_are_variables_of_the_pymc_model(learner):
    names = {each.name for each in learner.model(sites(200), **ROLES).free_RVs}
    assert {"slopes_scale", "slopes_unscaled", "intercepts_0_scale"} <= names


@pytest.mark.slow
def test_pymc_barts_sampler_adjusts_with_them_too():
    learner = quick_bcf(sampler="pgbart", chains=1, tune=60, draws=40, trees=2, effect_trees=2)
    found = learner.estimate(sites(400), **ROLES, **QUIET)
    assert found.cate.mean() == pytest.approx(1, abs=0.3)  # unadjusted, it is 2.1
