"""Confounding that trees alone, and shrunk propensity scores, leave in."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge as TheirRidge

import cre_bayes as cb
from cre_bayes.scores.models.ridge import Ridge
from tests.helpers import QUIET, ROLES, covariates, fit, near, quick_bcf

LEARNERS = pytest.mark.parametrize("learner", [quick_bcf(), "t"], ids=["bcf", "t"])
BY_SITE = {"covariates": ["x", "site"], "cluster": "site"}


def many_confounders(rows=1000):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(rows, 30))).add_prefix("x")
    index = x.iloc[:, :16].sum(axis=1) / 4
    z = rng.binomial(1, expit(index))
    return x.assign(z=z, y=2 * index + z + rng.normal(size=rows))


def sites(count=50, rows=1500):
    rng, site = np.random.default_rng(1), np.arange(rows) % count
    level = rng.uniform(-1.5, 1.5, count)[site]
    x, z = 0.5 * level + rng.normal(size=rows), rng.binomial(1, expit(level))
    y = 1.5 * level + x + z + rng.normal(size=rows)
    return pd.DataFrame({"x": x, "site": np.char.add("s", site.astype(str)), "z": z, "y": y})


def assert_like_least_squares(result, data):
    theirs = smf.ols("y ~ " + " + ".join(data.columns.drop("y")), data).fit()
    ours = result.summary().loc["ATE"]
    assert abs(ours["estimate"] - theirs.params["z"]) < 1.5 * theirs.bse["z"]
    assert 0.8 < ours["std_error"] / theirs.bse["z"] < 1.6


@LEARNERS
def test_many_mild_confounders_are_adjusted_for(learner):
    assert_like_least_squares(fit(data := many_confounders(), learner), data)


@LEARNERS
@pytest.mark.parametrize("roles", [{}, BY_SITE], ids=["covariate", "cluster too"])
def test_many_sites_are_adjusted_for(learner, roles):
    assert_like_least_squares(fit(data := sites(), learner, **roles), data)


def test_a_panels_units_with_one_arm_are_named_and_take_no_part():
    data = sites(300, 1200)
    with pytest.warns(cb.DataWarning, match=r"arm is lacking in \d+ clusters of 'site'"):
        result = fit(data, **BY_SITE)
    mixed = data.groupby("site")["z"].transform("nunique") == 2
    assert ((result.scores()["weight"] > 0) == mixed).all()
    assert_like_least_squares(result, data)


def test_a_cluster_that_fixes_the_treatment_is_named_before_sampling(no_sampling):
    data = sites().assign(z=np.arange(1500) % 2)
    with (
        pytest.warns(cb.DataWarning, match="'site' cannot be adjusted for"),
        pytest.raises(pytest.fail.Exception, match="the analysis began"),
    ):
        fit(data, **BY_SITE)


@pytest.mark.parametrize("target", ["ate", "att", "overlap"])
def test_the_weights_alone_remove_the_bias(target):
    result = fit(many_confounders(2000), cb.TLearner(DummyRegressor()), target=target)
    assert result.summary().loc["ATE", "estimate"] == pytest.approx(1, abs=0.2)  # unadjusted, 2.7


def test_a_rows_weight_does_not_depend_on_its_own_outcome():
    data = many_confounders(400)
    before = fit(data).scores()
    changed = before["half"] == "inference"
    after = fit(data.assign(y=data["y"].where(~changed, -data["y"]))).scores()
    np.testing.assert_array_equal(before["propensity"][changed], after["propensity"][changed])


def test_a_known_propensity_stays_doubly_robust_when_treatment_shortens_follow_up():
    rng = np.random.default_rng(0)
    frail, z = rng.integers(0, 2, (2, 12_000))
    years = np.where(frail & z, 0.4, 1.0)
    y = rng.poisson(np.where(frail, 2.5, 0.3) * years)
    data = pd.DataFrame({"frail": frail, "z": z, "years": years, "y": y})
    result = fit(data, cb.TLearner(DummyRegressor()), exposure="years", propensity=0.5)
    assert near(result.summary().loc["ATE"], 0, within=0.095)
    assert result.rules == []


def test_the_posterior_of_the_average_effect_honours_weights():
    study = cb.datasets.simulate(effect=5, rows=400, random_state=0)
    weight = np.where(study.effect > 0, 5.0, 1.0)
    found = quick_bcf().estimate(study.data.assign(w=weight), **ROLES, weights="w", **QUIET)
    expected = np.average(found.draws, axis=-1, weights=weight)
    np.testing.assert_allclose(found.idata.posterior["ate"], expected, atol=1e-4)


def test_ridge_equals_scikit_learns_at_a_given_penalty():
    rng = np.random.default_rng(0)
    x, weight = rng.integers(0, 2, (80, 5)).astype(float), rng.uniform(0.5, 2, 80)
    y = x @ np.arange(5) + rng.normal(size=80)
    ours = Ridge.fit(x, y, weight, "continuous", np.ones(5, int), np.array([1.0, 7.0]))
    expected = TheirRidge(7.0).fit(x, y, weight).predict(x)
    np.testing.assert_allclose(ours.linear_predictor(x), expected, atol=1e-6)


def test_ridge_shrinks_only_the_block_that_is_noise():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 40))
    y = x[:, :20].sum(axis=1) + rng.normal(size=500)
    penalties = Ridge.fit(x, y, np.ones(500), "continuous", np.repeat([0, 1], 20)).penalties
    assert penalties[0] == pytest.approx(1, rel=0.3)  # the noise variance over the slopes'
    assert penalties[1] > 200


@pytest.mark.parametrize("noise", [1, 4])
def test_a_noisier_arm_gets_a_precision_of_its_own(noise):
    rng = np.random.default_rng(0)
    x, z = pd.DataFrame(rng.normal(size=(1_500, 4))).add_prefix("x"), rng.binomial(1, 0.2, 1_500)
    data = x.assign(z=z, y=x["x0"] + z + np.where(z, noise, 1) * rng.normal(size=1_500))
    fitted = quick_bcf().estimate(data, **ROLES, **QUIET, propensity=0.2)._fitted
    variance = fitted.posterior.deviation(np.arange(200), np.arange(1_500)) ** 2
    ratio = variance[:, z == 1].mean() / variance[:, z == 0].mean()
    assert ratio == pytest.approx(noise**2, rel=0.3)
    assert fitted.residual[z == 1].std() == pytest.approx(noise, rel=0.1)


@pytest.mark.parametrize(("bend", "most"), [(0, 1.02), (3, 0.8)])
def test_a_trial_is_as_sharp_as_ancova_where_that_is_right_and_sharper_where_not(bend, most):
    ratios = []
    for seed in range(3 if bend else 6):
        x, rng = covariates(600, seed)
        z = rng.integers(0, 2, 600)
        y = x["u"] + x["a"] + bend * np.abs(2 * x["v"]) + z + rng.normal(size=600)
        ancova = sm.OLS(y, sm.add_constant(x.assign(z=z))).fit(cov_type="HC3").bse["z"]
        ours = fit(x.assign(z=z, y=y), quick_bcf(), {"search": "all"}, propensity=0.5).summary()
        ratios.append(ours.loc["ATE", "std_error"] / ancova)
    assert 0.3 < np.mean(ratios) < most
