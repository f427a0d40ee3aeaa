"""The Gaussian process beside the trees."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import cre_bayes as cb
from cre_bayes.scores.models.smooth import Kernel, Sample, Smooth, _deviance, first_guess
from tests.helpers import QUIET, ROLES, fit, quick_bcf, reloaded, trial


def study(rows, seed):
    """Untreated, the outcome is the exponential of an index; treated, it is that index."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.uniform(-1.7, 1.7, (rows, 8))).add_prefix("x")
    index = x.to_numpy() @ np.linspace(0, 0.5, 8)
    z = rng.integers(0, 2, rows)
    y = np.where(z, index, 3 * np.exp(index)) + 0.5 * rng.normal(size=rows)
    return x.assign(z=z, y=y), index - 3 * np.exp(index)


@pytest.fixture(scope="module")
def sample():
    table, _ = study(60, 0)
    return Sample(
        table.to_numpy()[:, :8] / 8**0.5,
        table["z"].to_numpy(float),
        stats.zscore(table["y"].to_numpy()),
    )


def covariance_of(kernel, sample):
    x, z, _ = sample
    return (
        kernel.covariance(x, z, sample) + (z[:, None] == z) + kernel.variances[5] * np.eye(len(z))
    )


def test_the_objective_is_the_marginal_likelihood_and_has_its_gradient(sample):
    settings = np.random.default_rng(1).normal(0, 0.5, 22)
    kernel = Kernel.of(settings)
    value, gradient = _deviance(settings, sample)
    prior = (8 * np.log(kernel.rates).var() + kernel.direction @ kernel.direction) / 2
    density = stats.multivariate_normal(cov=covariance_of(kernel, sample)).logpdf(sample.outcome)
    assert value == pytest.approx(prior - density - 30 * np.log(2 * np.pi))
    numeric = optimize.approx_fprime(settings, lambda each: _deviance(each, sample)[0], 1e-6)
    np.testing.assert_allclose(gradient, numeric, atol=1e-3)


def test_the_columns_give_the_kernels_covariance(sample):
    smooth = Smooth.learn(sample, first_guess(sample)[0], rows=10**9)
    columns = smooth.columns(sample.x, sample.treatment)
    centring = np.eye(60) - 1 / 60
    exact = centring @ smooth.kernel.covariance(sample.x, sample.treatment, sample) @ centring
    np.testing.assert_allclose(columns @ columns.T, exact, atol=1e-4 * exact.max())


def test_a_steep_smooth_effect_reaches_new_rows_through_a_shared_file(tmp_path):
    (table, _), (new, truth) = study(400, 1), study(300, 2)
    result = fit(table, quick_bcf(trees=20), propensity=0.5)
    assert "Gaussian process" in result.methods()
    result.save(tmp_path / "shared.cre", rows=False)
    rows = cb.load(tmp_path / "shared.cre").rule_posterior().predict(new)
    assert np.sqrt(np.mean((rows["estimate"] - truth) ** 2)) < 0.15 * truth.std()
    assert np.mean((rows["lower"] < truth) & (truth < rows["upper"])) > 0.85
    pd.testing.assert_frame_equal(reloaded(result, tmp_path).rule_posterior().predict(new), rows)


def test_causal_bart_has_it_too():
    (table, _), (new, truth) = study(300, 1), study(300, 2)
    learner = cb.CausalBART(chains=1, tune=50, draws=50, trees=20)
    found = learner.estimate(table, **ROLES, **QUIET, propensity=0.5).predict(new)
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.15 * truth.std()


def test_a_few_outliers_do_not_hide_a_curve():
    table, _ = study(400, 1)
    table.loc[:2, "y"] += 10 * table["y"].std()
    assert slopes_in_the_model(table, smooth=True) > 8


def test_a_number_that_is_missing_only_in_new_rows_counts_as_the_median():
    table, _ = study(200, 1)
    estimate = quick_bcf().estimate(table, **ROLES, **QUIET, propensity=0.5)
    found, expected = (estimate.predict(table.assign(x0=v)) for v in (np.nan, table["x0"].median()))
    np.testing.assert_allclose(found, expected)


def slopes_in_the_model(table, **options):
    model = cb.BCF().model(table, **ROLES, propensity=0.5, **options)
    return model["slopes_design"].get_value().shape[1]


def test_steps_and_lines_get_no_smooth_part():
    table, _ = study(400, 3)
    noise = np.random.default_rng(0).normal(size=400)
    for mean in (4 * (table["x0"] > 0) * table["z"], table["x0"] + table["x1"]):
        assert slopes_in_the_model(table.assign(y=mean + noise), smooth=True) == 8


def test_many_faint_slopes_get_no_smooth_part():
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = pd.DataFrame(rng.normal(size=(300, 30))).add_prefix("x")
        table = x.assign(z=x.index % 2, y=0.3 * x.sum(axis=1) + rng.normal(size=300))
        assert slopes_in_the_model(table, smooth=True) == 30


@pytest.mark.parametrize("seed", range(3))
def test_a_direction_learned_from_the_same_rows_does_not_pass_for_a_curve(seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(400, 40))).add_prefix("x")
    table = trial(x, 0.3, seed)
    table["y"] += x["x0"] + 0.5 * x["x1"]
    assert slopes_in_the_model(table, smooth=True) == 40


def test_the_forests_of_a_users_model_hold_the_whole_effect_unless_smooth_is_asked_for():
    table, _ = study(400, 1)
    assert slopes_in_the_model(table) == 8 < slopes_in_the_model(table, smooth=True)
