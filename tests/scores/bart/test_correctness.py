"""A subtly wrong sampler looks fine, so these compare it with what is known exactly."""

import re
from collections import Counter
from itertools import product

import numpy as np
import pytest
from numba import jit, njit
from scipy import stats
from scipy.special import expit, gammaln

from cre_bayes.scores.bart.binning import Binning, rank
from cre_bayes.scores.bart.chain import Chain
from cre_bayes.scores.bart.forest import LEAF, ROOT, TreePrior, plant
from cre_bayes.scores.bart.kernels import hyper, latent, moves
from cre_bayes.scores.bart.kernels import rows as passes
from cre_bayes.scores.bart.kernels.moves import update_tree
from cre_bayes.scores.bart.kernels.regrow import SCREENING_ROWS
from cre_bayes.scores.bart.likelihood import (
    GAUSSIAN,
    LOGISTIC,
    NEGATIVE_BINOMIAL,
    PROBIT,
    likelihood,
)
from cre_bayes.scores.bart.linear import zero_linear
from cre_bayes.scores.bart.noise import NoiseForest, StudentWeights
from cre_bayes.scores.bart.stored import StoredForests
from cre_bayes.scores.bart.trees import ForestDraws, export

pytestmark = pytest.mark.slow

ALPHA, BETA = 0.7, 2.0
WRONG = 0.4  # added to the log acceptance ratio of growing, and taken from that of pruning


def forest_on(x, categorical, trees, basis=None, weight=None, error=0.0):
    ones, columns = np.ones(len(x)), Binning.learn(x, np.array(categorical)).apply(x)
    prior = TreePrior(trees, ALPHA, BETA, np.ones(x.shape[1]), 0.0, 1.0)
    forest = plant(
        columns,
        rank(columns.codes),
        prior,
        ones if basis is None else basis,
        ones if weight is None else weight,
    )
    forest.split_odds[:] += error
    return forest


def chain_of(forests, data, seed, design=None, regrown=0):
    design = np.empty((len(data.outcome), 0)) if design is None else design
    linear = zero_linear(design, [], [], data.weight)
    return Chain(forests, linear, data, np.random.default_rng(seed), regrown)


def mixed_covariates(rng, rows):
    x = np.column_stack([rng.normal(size=rows), rng.integers(0, 3, rows), rng.integers(0, 2, rows)])
    x[::4, 0] = np.nan
    return x, [False, True, False]


# Exact enumeration: one tree of depth at most 2, with the noise and the priors' scales fixed.

X = np.array([[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2], [np.nan, 0], [np.nan, 2]])
Y = np.array([-0.9, -0.2, 0.8, 0.4, 0.1, 1.5, -0.6, 0.3])
WEIGHT = np.array([1, 2, 1, 0.5, 1, 1.5, 1, 1])
NOISE, SCALE, CONCENTRATION = 0.5, 0.8, 1.5
GOES_LEFT = {
    **{(0, rule): left for rule, left in enumerate([X[:, 0] <= 0, X[:, 0] <= 1, ~(X[:, 0] > 0)])},
    **{(1, rule): ((rule + 1) >> X[:, 1].astype(int)) & 1 == 1 for rule in range(6)},
}


def exact_posterior():
    rules, found = Counter(column for column, _ in GOES_LEFT), {}
    for tree in [(None,) * 3, *product(GOES_LEFT, *[[None, *GOES_LEFT]] * 2)]:
        splits, leaf = [split for split in tree if split], np.zeros(len(Y))
        log_prior = np.log(1 - ALPHA)
        if splits:
            side = GOES_LEFT[tree[0]]
            below = [GOES_LEFT.get(split, np.zeros(len(Y))) for split in tree[1:]]
            leaf, deeper = np.where(side, below[0], 2 + below[1]), ALPHA / 2**BETA
            # The sampler's odds allow for grandchildren that could have split, and do not.
            grown = deeper * (1 - ALPHA / 3**BETA) ** 2
            log_prior = np.log(ALPHA) + sum(np.log(grown if s else 1 - deeper) for s in tree[1:])
        uses = np.bincount([column for column, _ in splits], minlength=2)
        log_prior += gammaln(CONCENTRATION / 2 + uses).sum() - gammaln(CONCENTRATION + len(splits))
        log_prior -= sum(np.log(rules[column]) for column, _ in splits)
        covariance = SCALE**2 * (leaf[:, None] == leaf) + np.diag(NOISE / WEIGHT)
        found[tree] = np.exp(log_prior + stats.multivariate_normal(cov=covariance).logpdf(Y))
    return {tree: mass / sum(found.values()) for tree, mass in found.items()}


def visit(forest, out, extra):
    np.random.seed(0)
    for step in range(len(out)):
        update_tree(forest, 0)
        nodes, leaf_of = forest.nodes[0], forest.leaf_of[0]
        for _ in range(extra):  # a fault in a rare move would hide behind the others
            leaves, _ = moves.survey(forest, nodes)
            moves.swap(forest, nodes, leaf_of, leaves)
            for _ in range(8):
                moves.nudge(forest, nodes, leaf_of)
        for node in range(3):
            here = forest.nodes[0, node + 1]
            out[step, node] = -1 if here.column == LEAF else 10 * here.column + here.rule


VISIT = njit(visit)


def distance_from_exact(error, extra=0):
    forest = forest_on(X, [False, True], 1, weight=WEIGHT, error=error)
    forest.split_odds[2:], forest.residual[:] = -np.inf, Y
    forest.hyper[["noise", "scale", "concentration"]] = NOISE, SCALE, CONCENTRATION
    VISIT(forest, out := np.empty((2_000_000, 3), np.int64), extra)
    codes, counts = np.unique((out + 1) @ [10_000, 100, 1], return_counts=True)
    visited = dict(zip(codes, counts / len(out), strict=True))

    def code(tree):
        return np.dot([10 * s[0] + s[1] + 1 if s else 0 for s in tree], [10_000, 100, 1])

    return sum(abs(visited.get(code(tree), 0) - p) for tree, p in exact_posterior().items()) / 2


def test_visits_match_exact_enumeration_and_a_wrong_ratio_does_not():
    assert distance_from_exact(0.0) < 0.02
    assert distance_from_exact(0.0, extra=1) < 0.02
    assert distance_from_exact(WRONG) > 0.05


# With no likelihood, or with the data redrawn at each step (Geweke 2004), the prior is stationary.


def expected_splits(depth=0):
    return 0 if depth == 7 else ALPHA * (1 + depth) ** -BETA * (1 + 2 * expected_splits(depth + 1))


def worst_departure(chain, redraw, steps=30_000):
    """The largest z-score, by batch means, of several functions whose prior means are known."""
    trace = []
    for _ in range(steps):
        redraw(chain)
        chain.advance(1, 2)
        forest = chain.every_forest[-1]
        level, scale, concentration, *_, splits = forest.hyper[0].item()
        spread = forest.hyper["spread"][0]
        stumps = np.mean(forest.nodes["column"][:, ROOT] == LEAF)
        shares = concentration / (concentration + 3), forest.uses[0] - splits / 3
        parameter = chain.data.parameter[0]
        parameter = 1 / parameter if chain.data.family == GAUSSIAN else np.log(parameter)
        squares = (level / spread) ** 2, (forest.fit[0] / spread) ** 2, chain.linear.scales[0] ** 2
        trace.append([splits / 3, stumps, scale / spread, *shares, parameter, *squares])
    level, slopes = hyper.LEVEL_SPREAD**2, 1 if len(chain.linear.design) else 0.25
    parameter = {GAUSSIAN: 4 / 3, NEGATIVE_BINOMIAL: 0.5}.get(chain.data.family, 0)
    known = [
        expected_splits(),
        1 - ALPHA,
        np.sqrt(2 / np.pi),
        hyper.DENSITY / (hyper.DENSITY + 1),
    ]
    batches = np.reshape(trace, (30, -1, 9)).mean(axis=1) - [
        *known,
        0,
        parameter,
        level,
        level + 1,
        slopes,
    ]
    return np.max(
        np.abs(batches.mean(axis=0)) / (batches.std(axis=0, ddof=1) / np.sqrt(30) + 1e-12)
    )


def prior_recovery(error):
    rng = np.random.default_rng(0)
    forest = forest_on(*mixed_covariates(rng, 8), 3, weight=np.zeros(8), error=error)
    data = likelihood(GAUSSIAN, np.zeros(8), weight=0.0)
    data.parameter[:] = 3 / 4
    return worst_departure(chain_of([forest], data, 0), lambda _: None)


def geweke(error, family):
    rng = np.random.default_rng(1)
    (x, categorical), basis = mixed_covariates(rng, 6), np.resize([0.6, -0.4, 0.0], 6)
    weight = rng.uniform(0.2, 0.6, 6) if family == GAUSSIAN else np.ones(6)
    forests = [forest_on(x, categorical, 3, each, weight, error) for each in (None, basis)]
    prior = {GAUSSIAN: (4, 3), NEGATIVE_BINOMIAL: (0.5, 0.5)}.get(family, (np.nan, np.nan))
    if family == NEGATIVE_BINOMIAL:  # counts in the thousands would hold the chain still
        forests[0].basis[:] = 0.3
    data = likelihood(family, np.zeros(6), prior, offset=-0.3, weight=weight, size=2.0)

    def redraw(chain):
        linear = chain.linear.coefficients @ chain.linear.design
        mean = sum(forest.basis * forest.fit for forest in forests) + linear - 0.3
        if family == LOGISTIC:
            data.outcome[:] = rng.binomial(2, expit(mean))
        elif family == NEGATIVE_BINOMIAL:
            size = 2 * data.parameter[0]
            data.outcome[:] = rng.negative_binomial(size, size / (size + np.exp(mean)))
        else:
            y = rng.normal(mean, np.sqrt(data.parameter[0] / weight))
            data.outcome[:], data.latent[:] = y > 0 if family == PROBIT else y, y + 0.3

    return worst_departure(chain_of(forests, data, 1, rng.normal(0, 0.3, (6, 2))), redraw)


def geweke_of_noise(error, is_student):
    """The data are redrawn without the weights, so a stale weight would show."""
    rng = np.random.default_rng(1)
    (x, categorical), precision = mixed_covariates(rng, 6), rng.uniform(0.2, 0.6, 6)
    mean = forest_on(x, categorical, 3, error=error * is_student)
    data = likelihood(GAUSSIAN, np.zeros(6), (4, 3), weight=precision, size=4.0)
    chain = chain_of([mean], data, 1, rng.normal(0, 0.3, (6, 2)))
    noise = forest_on(x, categorical, 3, error=error)
    noise.hyper["spread"] = 0.4  # tiny noise would hold the mean still
    chain.noise = StudentWeights(precision) if is_student else NoiseForest(precision, noise)

    def redraw(chain):
        errors = rng.standard_t(4, 6) if is_student else rng.normal(0, np.exp(noise.fit))
        centre = mean.fit + chain.linear.coefficients @ chain.linear.design
        data.outcome[:] = data.latent[:] = centre + errors * np.sqrt(data.parameter[0] / precision)

    return worst_departure(chain, redraw, 15_000)


CHECKS = {
    "student": lambda error: geweke_of_noise(error, True),
    "heteroskedastic": lambda error: geweke_of_noise(error, False),
    "prior": prior_recovery,
    "gaussian": lambda error: geweke(error, GAUSSIAN),
    "probit": lambda error: geweke(error, PROBIT),
    "logistic": lambda error: geweke(error, LOGISTIC),
    "counts": lambda error: geweke(error, NEGATIVE_BINOMIAL),
}


@pytest.mark.parametrize("check", CHECKS)
def test_the_prior_is_stationary_and_is_not_under_a_wrong_ratio(check):
    assert CHECKS[check](0.0) < 4
    assert CHECKS[check](WRONG) > 6


def test_stored_forests_reproduce_the_training_draws():
    rng = np.random.default_rng(2)
    x, categorical = mixed_covariates(rng, 300)
    y = np.nan_to_num(x[:, 0], nan=2) * (x[:, 1] == 1) + rng.normal(0, 0.2, 300)
    forest, binning = forest_on(x, categorical, 10), Binning.learn(x, np.array(categorical))
    chain = chain_of([forest], likelihood(GAUSSIAN, y, (1, 0.01)), 2, regrown=3)
    fits, kept, exported = [], [], []
    for _ in range(60):
        trace = chain.advance(1, 1)
        fits.append(forest.fit.copy())
        kept.append(StoredForests(binning, trace.nodes[0], trace.ends[0]))
        exported.append(export(forest, binning, 0.0))
    stored, some = StoredForests.join(kept), np.arange(59, 0, -7)
    np.testing.assert_allclose(stored.predict(forest.columns, np.arange(60)), fits, atol=1e-5)
    found = stored[some].predict(forest.columns, np.arange(len(some)))
    np.testing.assert_allclose(found, np.array(fits)[some], atol=1e-5)
    np.testing.assert_array_equal(stored.inclusion()[-1], forest.uses)
    found = ForestDraws(exported).sample_posterior(x, range(60), None)[:, 0]
    np.testing.assert_allclose(found, fits, atol=1e-5)
    chain.advance(0, 1)  # only resynchronises
    np.testing.assert_allclose(chain.data.residual, y - forest.fit, atol=1e-9)


@njit
def polya_gammas(shape, tilt, rng, out):
    for i in range(len(out)):
        out[i] = latent.polya_gamma(shape, tilt, rng)


@pytest.mark.parametrize(("shape", "tilt"), [(1, 0), (1, 2.5), (0.3, -7), (12.5, 1)])
def test_polya_gamma_draws_have_their_laplace_transform(shape, tilt):
    polya_gammas(float(shape), float(tilt), np.random.default_rng(0), draws := np.empty(400_000))
    for t in np.array([0.3, 1, 4]) / draws.mean():
        values = np.exp(-t * draws)
        exact = (np.cosh(tilt / 2) / np.cosh(np.sqrt(tilt**2 / 4 + t / 2))) ** shape
        assert abs(values.mean() - exact) < 4 * stats.sem(values)


def test_the_passes_over_the_rows_compile_to_vector_instructions():
    forest = forest_on(X, [False, True], 1)
    leaf_of, sums = forest.leaf_of[0], (forest.leaves, 2)
    for kernel, arguments in [
        (passes.sum_by_leaf, (leaf_of, *sums, forest.weight, forest.residual, forest.shifts)),
        (passes.add_by_leaf, (leaf_of, *sums, forest.shifts, forest.residual)),
        (passes.sum_proposed, (leaf_of, leaf_of, 2, forest.weight, forest.residual)),
        (passes.route, (forest.columns, 0, 0, 1, leaf_of)),
    ]:
        options = kernel.targetoptions | {"no_cpython_wrapper": False}
        (fresh := jit(**options)(kernel.py_func))(*arguments)  # cached code cannot be inspected
        assert re.search(r"load <\d+ x i8>", fresh.inspect_llvm(fresh.signatures[0])), kernel


@pytest.mark.parametrize("rows", [2_000, 3 * SCREENING_ROWS])
def test_a_regrown_tree_finds_a_planted_step_and_sums_every_row(rows):
    rng = np.random.default_rng(3)
    x = rng.integers(0, 20, (rows, 6)).astype(float)
    step = np.where(x[:, 4] > 12, 1.0, -1.0)
    y = step + rng.normal(0, 1, rows)
    forest = forest_on(x, [False] * 6, 1)
    chain_of([forest], likelihood(GAUSSIAN, y, (1, 1)), 3, regrown=1).advance(1, 1)
    nodes, left = forest.nodes[0], x[:, 4] <= 12
    assert nodes[ROOT]["column"] == 4
    assert np.sqrt(np.mean((forest.fit - step) ** 2)) < 5 / np.sqrt(rows)
    assert nodes[2 * ROOT]["weight"] / nodes[ROOT]["weight"] == pytest.approx(left.mean())
