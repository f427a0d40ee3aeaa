"""The regression splines beside the trees."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

import cre_bayes as cb
from cre_bayes.scores.models.splines.part import Splines
from cre_bayes.scores.models.splines.regression import Regression, Rows
from cre_bayes.scores.models.splines.ripples import SIZES, ripples
from cre_bayes.scores.models.splines.search import Search
from cre_bayes.scores.models.splines.terms import (
    ARM_MEANS,
    TREATED,
    Factor,
    evaluate,
    modifies_effect,
)
from tests.helpers import QUIET, ROLES, fit, quick_bcf, reloaded

SQUARE = (Factor(0, "power", 2),)
KINKED = (TREATED, Factor(1, "rise", 0.5), Factor(2, "above", -0.3))
TERMS = [*ARM_MEANS, SQUARE, KINKED]


def table_and_outcome(rows, seed, effect=2.0):
    rng = np.random.default_rng(seed)
    table = np.vstack([rng.normal(size=(6, rows)), rng.integers(0, 2, rows)]).astype("f4")
    mean = [0, 0.5, 1, effect] @ evaluate(TERMS, table)
    return table, mean + 0.3 * rng.normal(size=rows)


def searched(table, outcome):
    return Search(Rows.equally_noisy(table, outcome)).run()


def splines_of(table, outcome):
    return Splines.of([searched(table, outcome)], Rows.equally_noisy(table, outcome))


def study(rows, seed):
    """Two curved products, of which one is the effect, among idle columns and a category."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.uniform(-2, 2, (rows, 12))).add_prefix("x")
    x.insert(0, "ward", rng.choice(list("abc"), rows))
    effect = 1 + 2 * x["x3"] ** 2 * (x["x4"] > 0)
    z = rng.integers(0, 2, rows)
    y = x["x0"] ** 3 * x["x1"] + 3 * (x["ward"] == "b") * x["x2"] + z * effect
    return x.assign(z=z, y=y + 0.5 * rng.normal(size=rows)), effect


def test_strengths_are_statsmodels_squared_t_statistics():
    table, outcome = table_and_outcome(200, 0)
    deviation = np.exp(table[3] / 2)
    ours = Regression.fit(TERMS, Rows(table, outcome, deviation))
    model = sm.WLS(outcome, evaluate(TERMS, table).T.astype(float), deviation**-2.0)
    plain, robust = model.fit(), model.fit(cov_type="HC3")
    np.testing.assert_allclose(ours.coefficients, plain.params, rtol=1e-5)
    np.testing.assert_allclose(ours.strengths(), plain.tvalues**2, rtol=1e-3)
    least = np.minimum(plain.tvalues**2, robust.tvalues**2)
    np.testing.assert_allclose(ours.robust_strengths(), least, rtol=1e-3)


@pytest.mark.parametrize("position", range(len(TERMS)))
def test_a_gain_is_the_fall_in_a_refits_squares(position):
    table, outcome = table_and_outcome(200, 1)
    values = evaluate(TERMS, table)
    fewer = np.delete(values, position, axis=0)
    fall = sm.OLS(outcome, fewer.T).fit().ssr - sm.OLS(outcome, values.T).fit().ssr
    gains = (
        Regression.fit(TERMS, Rows.equally_noisy(table, outcome)).without(position).gains(values)
    )
    np.testing.assert_allclose(gains, fall * np.eye(len(TERMS))[position], rtol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_the_search_recovers_a_square_and_a_kinked_interaction(seed):
    found = searched(*table_and_outcome(2_000, seed))
    new, _ = table_and_outcome(2_000, 100)
    error = found.predict(new) - [0, 0.5, 1, 2] @ evaluate(TERMS, new)
    assert SQUARE in found.terms
    assert np.abs(error).mean() < 0.05


@pytest.mark.parametrize("seed", range(10))
def test_no_term_modifies_a_constant_effect_even_with_heavy_tails(seed):
    table, outcome = table_and_outcome(600, seed, effect=0)
    outcome += 0.3 * np.random.default_rng(seed + 50).standard_t(2, 600)
    assert not any(map(modifies_effect, searched(table, outcome).terms))


def test_an_outcome_without_noise_and_repeated_or_constant_columns_are_fitted():
    table, _ = table_and_outcome(500, 0)
    table[4], table[5] = table[0], 0
    outcome = table[0].astype(float) ** 2
    found = searched(table, outcome)
    np.testing.assert_allclose(found.predict(table), outcome, atol=0.01)
    assert np.isfinite(splines_of(table, outcome).basis).all()


def test_the_columns_are_uncorrelated_and_stay_bounded_in_far_rows():
    table, outcome = table_and_outcome(500, 0)
    splines = splines_of(table, outcome)
    x, z = table[:-1].T / 6**0.5, table[-1]
    columns = splines.columns(x, z).astype(float)
    gram = columns.T @ columns
    np.testing.assert_allclose(gram, np.diag(gram.diagonal()), atol=1e-5 * gram.max())
    np.testing.assert_allclose(columns[z == 1].mean(axis=0), 0, atol=1e-5)
    assert np.abs(splines.columns(1_000 * x, z)).max() < 5 * np.abs(columns).max()


@pytest.mark.parametrize("kind", [cb.BCF, cb.CausalBART])
def test_a_learner_predicts_curved_products_in_new_rows(kind):
    new, truth = study(500, 0)
    covered = []
    for seed in range(1, 5):  # half of a study's rows share one effect, so are covered together
        table, effect = study(800, seed)
        learner = kind(chains=1, tune=50, draws=200, thin=2)
        estimate = learner.estimate(table, **ROLES, **QUIET, propensity=0.5)
        assert np.abs(estimate.predict(new) - truth).mean() < 0.1 * truth.std()
        lower, upper = np.quantile(estimate.draws[0], [0.025, 0.975], axis=0)
        covered.append((lower < effect) & (effect < upper))
    assert np.mean(covered) > 0.9


def test_bumps_get_the_size_that_maximises_the_marginal_likelihood():
    table, outcome = table_and_outcome(300, 0)
    rows = Rows.equally_noisy(table, outcome + 0.2 * np.cos(3 * table[0]))
    span = Regression.fit(TERMS, rows).span
    terms, sizes = zip(*ripples([SQUARE], rows, span), strict=True)
    others = linalg.null_space(evaluate(TERMS, table).astype(float))
    bumps = evaluate(terms, table) @ others

    def likelihood(size):
        covariance = span.variance * np.eye(len(others.T)) + size**2 * bumps.T @ bumps
        return stats.multivariate_normal(cov=covariance).logpdf(rows.outcome @ others)

    assert sizes[0] == pytest.approx(max(SIZES * span.variance**0.5, key=likelihood))


def test_an_outcome_that_the_terms_fit_gets_no_bumps():
    rows = Rows.equally_noisy(*table_and_outcome(1_000, 0))
    assert not ripples(TERMS, rows, Regression.fit(TERMS, rows).span)


@pytest.mark.parametrize("seed", range(20, 23))
def test_noisy_rows_do_not_bend_a_constant_effect(seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(2_000, 5))).add_prefix("x")
    z = rng.integers(0, 2, 2_000)
    noise = np.exp(0.6 * x["x1"]) * (0.6 + 0.8 * z) * rng.normal(size=2_000)
    table = x.assign(z=z, y=2 * x["x1"] ** 2 + x["x0"] * x["x2"] + z + noise)
    learner = cb.BCF(chains=1, tune=50, draws=80, thin=2)
    effects = learner.estimate(table, **ROLES, **QUIET, propensity=0.5).predict(x)
    assert np.sqrt(np.mean((effects - 1) ** 2)) < 0.2


def test_the_report_names_the_splines_and_counts_their_variables(tmp_path):
    result = reloaded(fit(study(800, 1)[0], quick_bcf(), propensity=0.5), tmp_path)
    assert "Regression splines" in result.methods()
    uses = result.idata["sample_stats"]["variable_inclusion"].sel(forest="effect")
    assert (uses.sel(covariate=["x3", "x4"]) > 0).all()
