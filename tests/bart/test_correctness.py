"""A subtly wrong sampler looks fine, so these compare it with what is known exactly."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from numba import njit
from scipy import stats
from scipy.special import gammaln

from cre_bayes.bart.binning import Binning
from cre_bayes.bart.chain import Chain, NoisePrior
from cre_bayes.bart.forest import LEAF, ROOT, TreePrior, plant
from cre_bayes.bart.kernels import hyper
from cre_bayes.bart.kernels.moves import update_tree
from cre_bayes.bart.kernels.regrow import SCREENING_ROWS
from cre_bayes.bart.stored import StoredForests, snapshot

ALPHA, BETA = 0.7, 2.0
WRONG = 0.4  # added to the log acceptance ratio of growing, and taken from that of pruning


def forest_on(x, categorical, trees, basis=None, weight=None, error=0.0):
    ones, columns = np.ones(len(x)), Binning.learn(x, np.array(categorical)).apply(x)
    prior = TreePrior(trees, ALPHA, BETA, np.ones(x.shape[1]), 0.0, 1.0)
    forest = plant(
        columns, prior, ones if basis is None else basis, ones if weight is None else weight
    )
    forest.split_odds[:] += error
    return forest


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


def visit(forest, out):
    np.random.seed(0)
    for step in range(len(out)):
        update_tree(forest, 0)
        for node in range(3):
            here = forest.nodes[0, node + 1]
            out[step, node] = -1 if here.column == LEAF else 10 * here.column + here.rule


def distance_from_exact(error):
    forest = forest_on(X, [False, True], 1, weight=WEIGHT, error=error)
    forest.split_odds[2:], forest.residual[:] = -np.inf, Y
    forest.hyper[["noise", "scale", "concentration"]] = NOISE, SCALE, CONCENTRATION
    njit(visit)(forest, out := np.empty((2_000_000, 3), np.int64))
    codes, counts = np.unique((out + 1) @ [10_000, 100, 1], return_counts=True)
    visited = dict(zip(codes, counts / len(out), strict=True))

    def code(tree):
        return np.dot([10 * s[0] + s[1] + 1 if s else 0 for s in tree], [10_000, 100, 1])

    return sum(abs(visited.get(code(tree), 0) - p) for tree, p in exact_posterior().items()) / 2


def test_visits_match_exact_enumeration_and_a_wrong_ratio_does_not():
    assert distance_from_exact(0.0) < 0.02
    assert distance_from_exact(WRONG) > 0.05


# With no likelihood, or with the data redrawn at each step (Geweke 2004), the prior is stationary.


def expected_splits(depth=0):
    return 0 if depth == 7 else ALPHA * (1 + depth) ** -BETA * (1 + 2 * expected_splits(depth + 1))


def worst_departure(chain, redraw, rng, steps=30_000):
    """The largest z-score, by batch means, of several functions whose prior means are known."""
    trace = []
    for _ in range(steps):
        redraw(chain)
        chain.advance(rng, sweeps=2)
        forest = chain.forests[-1]
        level, scale, concentration, *_, splits = forest.hyper[0].item()
        stumps = np.mean(forest.nodes["column"][:, ROOT] == LEAF)
        shares = concentration / (concentration + 3), forest.uses[0] - splits / 3
        trace.append(
            [splits / 3, stumps, scale, level**2, *shares, forest.fit[0] ** 2, 1 / chain.noise]
        )
    level = hyper.LEVEL_SPREAD**2
    precision = 1 if chain.prior is None else chain.prior.shape / chain.prior.scale
    known = [
        expected_splits(),
        1 - ALPHA,
        np.sqrt(2 / np.pi),
        level,
        hyper.DENSITY / (hyper.DENSITY + 1),
    ]
    batches = np.reshape(trace, (30, -1, 8)).mean(axis=1) - [*known, 0, level + 1, precision]
    return np.max(
        np.abs(batches.mean(axis=0)) / (batches.std(axis=0, ddof=1) / np.sqrt(30) + 1e-12)
    )


def prior_recovery(error):
    rng = np.random.default_rng(0)
    forest = forest_on(*mixed_covariates(rng, 8), 3, weight=np.zeros(8), error=error)
    return worst_departure(Chain([forest], np.zeros(8), np.zeros(8), None), lambda _: None, rng)


def geweke(error, probit):
    rng = np.random.default_rng(1)
    (x, categorical), basis = mixed_covariates(rng, 6), np.resize([0.6, -0.4], 6)
    weight = np.ones(6) if probit else rng.uniform(0.2, 0.6, 6)
    forests = [forest_on(x, categorical, 3, each, weight, error) for each in (None, basis)]

    def redraw(chain):
        mean = sum(forest.basis * forest.fit for forest in chain.forests)
        chain.residual = rng.normal(0, np.sqrt(chain.noise / weight))
        chain.latent = mean + chain.residual
        chain.outcome = (chain.latent > 0) * 1.0

    return worst_departure(
        Chain(forests, np.zeros(6), weight, None if probit else NoisePrior(4, 3)), redraw, rng
    )


CHECKS = {
    "prior": prior_recovery,
    "gaussian": lambda error: geweke(error, False),
    "probit": lambda error: geweke(error, True),
}


@pytest.mark.parametrize("check", CHECKS)
def test_the_prior_is_stationary_and_is_not_under_a_wrong_ratio(check):
    assert CHECKS[check](0.0) < 4
    assert CHECKS[check](WRONG) > 6


def test_stored_forests_reproduce_the_training_draws():
    rng = np.random.default_rng(2)
    x, categorical = mixed_covariates(rng, 300)
    y = np.nan_to_num(x[:, 0], nan=2) * (x[:, 1] == 1) + rng.normal(0, 0.2, 300)
    chain = Chain([forest := forest_on(x, categorical, 10)], y, np.ones(300), NoisePrior(1, 0.01))
    fits, kept = [], []
    for step in range(60):
        chain.advance(rng, regrown=int(step < 3))
        fits.append(forest.fit.copy())
        kept.append(snapshot(forest))
    stored = StoredForests(Binning.learn(x, np.array(categorical)), kept)
    np.testing.assert_allclose(stored.predict(forest.columns, np.arange(60)), fits, atol=1e-5)
    np.testing.assert_allclose(chain.residual, y - fits[-1], atol=1e-9)


@pytest.mark.parametrize("rows", [2_000, 3 * SCREENING_ROWS])
def test_a_regrown_tree_finds_a_planted_step_and_sums_every_row(rows):
    rng = np.random.default_rng(3)
    x = rng.integers(0, 20, (rows, 6)).astype(float)
    step = np.where(x[:, 4] > 12, 1.0, -1.0)
    y = step + rng.normal(0, 1, rows)
    forest = forest_on(x, [False] * 6, 1)
    Chain([forest], y, np.ones(rows), NoisePrior(1, 1)).advance(rng, regrown=1)
    nodes, left = forest.nodes[0], x[:, 4] <= 12
    assert nodes[ROOT]["column"] == 4
    assert np.sqrt(np.mean((forest.fit - step) ** 2)) < 5 / np.sqrt(rows)
    assert nodes[2 * ROOT]["weight"] / nodes[ROOT]["weight"] == pytest.approx(left.mean())
