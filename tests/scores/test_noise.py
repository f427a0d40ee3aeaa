"""The likelihoods of a measurement."""

import numpy as np
import pymc as pm
import pymc_bart as pmb
import pytest
from scipy import stats

import cre_bayes as cb
from tests.helpers import QUIET, ROLES, covariates, fit, quick_bcf, reloaded

X, RNG = covariates(800)
Z = RNG.integers(0, 2, 800)
MEAN = 2 * X["b"] + Z
DEVIATION = np.where(X["a"] == 1, 3.0, 0.3) * np.where(Z, 2, 1)
UNEQUAL = X.assign(z=Z, y=RNG.normal(MEAN, DEVIATION))
HEAVY = X.assign(z=Z, y=MEAN + RNG.standard_t(1.5, 800))
EVEN = X.assign(z=Z, y=RNG.normal(MEAN))


def estimate(table, likelihood="auto"):
    return quick_bcf(likelihood=likelihood).estimate(table, **ROLES, **QUIET, propensity=0.5)


def mean_log_likelihood(found):
    return float(found.idata["log_likelihood"]["outcome"].mean())


def test_a_variance_forest_is_as_sharp_as_weighted_least_squares_with_the_true_weights():
    found = estimate(UNEQUAL)
    quiet = (X["a"] == 0).to_numpy()
    effect = found.draws.to_numpy()[..., quiet].mean(axis=-1)
    error = np.sqrt(sum(1 / (DEVIATION[quiet & (arm == Z)] ** -2.0).sum() for arm in (0, 1)))
    assert effect.std() == pytest.approx(error, rel=0.25)
    assert abs(effect.mean() - 1) < 3 * error
    true = stats.norm.logpdf(UNEQUAL["y"], MEAN, DEVIATION).mean()
    assert mean_log_likelihood(found) == pytest.approx(true, abs=0.03)
    typical = float(found.idata["posterior"]["sigma"].mean())
    assert typical == pytest.approx(stats.gmean(DEVIATION), rel=0.1)


def test_a_student_t_is_not_moved_by_outliers():
    student, normal = (estimate(HEAVY, name) for name in ("student", "normal"))
    assert np.abs(student.cate - 1).max() < 0.4
    assert student.draws.mean("unit").std() < 0.6 * normal.draws.mean("unit").std()
    assert mean_log_likelihood(student) > mean_log_likelihood(normal) + 0.5


@pytest.mark.parametrize("likelihood", ["student", "heteroskedastic"])
def test_the_target_stays_the_mean_when_the_treatment_only_adds_a_tail(likelihood, tmp_path):
    windfall = 20 * Z * (np.arange(800) % 10 == 0)
    table = EVEN.assign(y=EVEN["y"] - Z + windfall)
    result = reloaded(fit(table, quick_bcf(likelihood=likelihood), propensity=0.5), tmp_path)
    plain = np.diff(table.assign(y=table["y"] - 2 * X["b"]).groupby("z")["y"].mean()).item()
    assert result.summary().loc["ATE", "estimate"] == pytest.approx(plain, abs=0.1)
    assert likelihood in result.methods().lower()
    assert result.idata["posterior_predictive"]["outcome"].shape[-1] == 800


@pytest.mark.parametrize(("table", "has_forest"), [(EVEN, False), (UNEQUAL, True), (HEAVY, True)])
def test_auto_models_the_noise_only_where_it_is_unequal_and_never_clips(table, has_forest):
    model = cb.BCF().model(table, **ROLES, propensity=0.5)
    assert ("noise" in model.named_vars) == has_forest
    observed = model.rvs_to_values[model["outcome"]].eval()
    np.testing.assert_allclose(np.sort(observed), np.sort(stats.zscore(table["y"])), atol=1e-9)


def test_a_steep_mean_is_not_taken_for_heavy_tails():
    table = EVEN.assign(y=EVEN["y"] + np.exp(3 * (X["u"] + X["v"])))
    assert "noise" not in cb.BCF().model(table, **ROLES, propensity=0.5).named_vars


def test_a_group_whose_outcomes_are_all_zero_leaves_the_others_right():
    found = estimate(EVEN.assign(y=EVEN["y"] * X["a"]), "heteroskedastic")
    assert found.cate.groupby(X["a"]).mean().tolist() == pytest.approx([0, 1], abs=0.25)


def test_a_likelihood_that_the_outcome_cannot_have_is_refused(no_sampling):
    with pytest.raises(ValueError, match=r"'y', likelihood.*'auto', 'probit'"):
        fit(EVEN.assign(y=EVEN["y"] > 1), cb.BCF(likelihood="student"))
    with pytest.raises(ValueError, match="'normal', 'student', 'heteroskedastic'"):
        fit(EVEN, cb.CausalBART(likelihood="laplace"))


def test_backfit_samples_a_users_forest_for_sigma():
    x, y = UNEQUAL.drop(columns="y").to_numpy(float), UNEQUAL["y"].to_numpy()
    with pm.Model():
        mean, noise = pmb.BART("mean", x, y, m=10), pmb.BART("spread", x, np.log(abs(y)), m=10)
        pm.Normal("y", mean, pm.math.exp(noise), observed=y)
        trace = pm.sample(
            60,
            tune=100,
            chains=1,
            step=cb.Backfit(),
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    found = trace["posterior"]["spread"].mean(["chain", "draw"]).to_numpy()
    assert np.abs(found - np.log(DEVIATION)).mean() < 0.12
