import numpy as np
import pytest
import statsmodels.api as sm

import cre_bayes as cb
from tests.helpers import QUIET, ROLES, covariates, fit, near, quick_bcf, reloaded, texts


def dosed(response, noise=1.0, rows=2_000):
    x, rng = covariates(rows)
    z = 10 + 2 * x["u"] + x["b"] + noise * rng.standard_normal(rows)
    return x.assign(z=z, y=rng.normal(3 * x["u"] + response(x, z)))


def status(result, check):
    return result.checks().set_index("check").loc[check, "status"]


@pytest.mark.parametrize(
    "learner", ["t", "aipw", quick_bcf(), cb.CausalBART(chains=1, thin=4, draws=100)], ids=str
)
def test_rules_say_where_the_slope_is_steeper(learner, tmp_path):
    data = dosed(lambda x, z: (0.5 + x["a"]) * (z - 10))
    result = reloaded(fit(data, learner, continuous=True), tmp_path)
    assert texts(result.rules) == ["a = 1"]
    for name, truth in (("ATE", 0.5 + data["a"].mean()), ("baseline", 0.5), ("a = 1", 1)):
        assert near(result.summary().loc[name], truth, within=0.1)
    assert status(result, "Dose variation") == "passed"


def test_a_learner_alone_gives_each_rows_slope():
    data = dosed(lambda x, z: (0.5 + x["a"]) * (z - 10), rows=800)
    found = quick_bcf().estimate(data, **ROLES | QUIET, continuous=True)
    np.testing.assert_allclose(found.cate.groupby(data["a"]).mean(), [0.5, 1.5], atol=0.15)


def test_a_linear_model_agrees_with_least_squares_in_any_unit():
    data = dosed(lambda x, z: 0.5 * z)
    reference = sm.OLS(data["y"], sm.add_constant(data.drop(columns="y"))).fit()
    for unit in (1, 1_000):
        row = fit(data.assign(z=data["z"] * unit), continuous=True).summary("sandwich").loc["ATE"]
        assert row["estimate"] * unit == pytest.approx(
            reference.params["z"], abs=0.6 * reference.bse["z"]
        )
        assert row["std_error"] * unit == pytest.approx(reference.bse["z"], rel=0.3)


def test_a_bend_is_flagged_and_the_slope_is_the_mean_derivative(tmp_path):
    """For a normal dose, that is Stein's lemma."""
    data = dosed(lambda x, z: 0.3 * (z - 9) ** 2)
    result = fit(data, quick_bcf(), continuous=True)
    assert status(result, "Curvature") == "attention"
    assert near(result.summary().loc["ATE"], 0.6 * (data["z"] - 9).mean(), within=0.14)
    result.report(tmp_path / "report.html")
    assert "The doses plot" in (tmp_path / "report.html").read_text(encoding="utf-8")
    for ask in (result.sensitivity, result.overlap):
        with pytest.raises(ValueError, match="dose"):
            ask()


def test_a_dose_that_the_covariates_determine_warns():
    with pytest.warns(cb.OverlapWarning, match="all but determine the dose"):
        fit(dosed(lambda x, z: z, noise=0.1, rows=500), continuous=True)


def test_sites_as_fixed_effects_remove_their_confounding():
    data = dosed(lambda x, z: 0.5 * z).assign(site=lambda d: d.index // 40)
    shift = np.random.default_rng(1).normal(0, 2, 50)[data["site"]]
    data = data.assign(z=data["z"] + shift, y=data["y"] + 3 * shift)
    result = fit(data, continuous=True, cluster="site", covariates=["b", "u", "site"])
    assert near(result.summary().loc["ATE"], 0.5, within=0.12)
    assert result.summary().loc["ATE", "std_error"] < 0.1


@pytest.mark.parametrize(
    ("change", "roles", "message"),
    [
        ({"z": 3.0}, {}, "'z' is the same in 300"),
        ({"z": "high"}, {}, "'z' must hold numbers"),
        ({}, {"propensity": 0.5}, "no probability of treatment"),
        ({}, {"target": "att"}, "no treated rows"),
        ({}, {"scale": "ratio"}, "slopes"),
    ],
)
def test_bad_input_is_refused_before_sampling(no_sampling, change, roles, message):
    with pytest.raises(ValueError, match=message):
        fit(dosed(lambda x, z: z, rows=300).assign(**change), continuous=True, **roles)
