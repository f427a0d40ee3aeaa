"""A group's ratio is made up of its rows' expected outcomes, and is no mean of their ratios."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, logit
from statsmodels.duration.hazard_regression import PHReg

import cre_bayes as cb
from cre_bayes.inference.mixtures import Means, Mixed, Risks, SurvivalCurves, shift_to
from tests.helpers import FIXTURES, covariates, quick_fit

CURVES = SurvivalCurves(np.linspace(0, 1, 17), np.full((2, 16), 0.5))
MIXTURES = st.sampled_from([Means(), Risks(), CURVES])


def rows(seed, count=30):
    rng = np.random.default_rng(seed)
    return rng.normal(size=count), rng.normal(size=count) / 2, rng.uniform(0.5, 2, count)


@given(MIXTURES, st.floats(-2, 2), st.floats(-1.5, 1.5))
def test_rows_that_are_alike_have_their_own_ratio(mixture, prognosis, effect):
    mixed = Mixed.of(mixture, np.full(3, prognosis), np.full(3, effect), np.ones(3))
    value, slopes = mixed.by_group(np.zeros(3, int))
    assert value.item() == pytest.approx(effect, abs=1e-6)
    assert slopes.sum() == pytest.approx(1, abs=1e-3)


@given(MIXTURES, st.integers(0, 999), st.floats(-1, 1))
def test_a_shift_reaches_any_overall_ratio(mixture, seed, target):
    prognosis, effect, weight = rows(seed)
    shift = shift_to(target, mixture, prognosis, effect, weight)
    value, _ = Mixed.of(mixture, prognosis, effect + shift, weight).by_group(np.zeros(30, int))
    assert value.item() == pytest.approx(target, abs=1e-3)


def test_mixed_odds_are_those_of_the_mean_risks():
    prognosis, effect, weight = rows(0)
    control, treated = (
        np.average(expit(prognosis + s * effect), weights=weight) for s in (-0.5, 0.5)
    )
    value, _ = Mixed.of(Risks(), prognosis, effect, weight).by_group(np.zeros(30, int))
    assert value.item() == pytest.approx(logit(treated) - logit(control))


def test_mixed_hazards_are_what_cox_finds_in_a_large_trial():
    rng = np.random.default_rng(0)
    prognosis = rng.choice([-1.0, 1.0], 30_000)
    z = rng.integers(0, 2, len(prognosis))
    time = rng.exponential(np.exp(-prognosis - (z - 0.5)))
    cox = PHReg(time.clip(max=1).round(3), z, time < 1, ties="efron").fit().params.item()
    mixed = Mixed.of(CURVES, np.array([-1.0, 1.0]), np.ones(2), np.ones(2))
    assert mixed.by_group(np.zeros(2, int))[0].item() == pytest.approx(cox, abs=0.04)
    assert cox < 0.8


@pytest.mark.parametrize("scale", ["odds", "hazard"])
def test_shrunk_levels_keep_their_common_ratio(scale):
    data, rng = covariates(5_000)
    data["z"] = rng.integers(0, 2, len(data))
    link = -2 + 3 * data.a + np.log(3) * data.z
    time = rng.exponential(np.exp(-link))
    data["y"] = time.clip(max=2) if scale == "hazard" else rng.binomial(1, expit(link))
    roles = {"event": "died"} if scale == "hazard" else {}
    data = data.assign(died=1 * (time < 2)) if roles else data
    result = quick_fit(data, scale=scale, subgroups=["a"], **roles)
    table = result.subgroup_table()
    assert table["estimate"].iloc[0] < 2.2
    np.testing.assert_allclose(table.loc["a", "shrunk"], 3, rtol=0.15)
    posterior = result.rule_posterior()
    np.testing.assert_allclose(posterior.predict(data.head(20))["estimate"], 3, rtol=0.25)
    by_level = posterior.average(data, by="a")["estimate"]
    np.testing.assert_allclose(by_level, table.loc["a", "shrunk"], rtol=0.01)


def test_an_average_of_risk_ratios_is_the_populations_ratio():
    data, rng = covariates(9_000)
    data["z"] = rng.integers(0, 2, len(data))
    data["y"] = rng.binomial(1, np.where(data.a, 0.6 * 0.65**data.z, 0.04 * 3.0**data.z))
    result = quick_fit(data, scale="ratio")
    posterior = result.rule_posterior()
    own = posterior.average(data)["estimate"].item()
    assert own == pytest.approx(result.summary()["estimate"].iloc[0], abs=0.01)
    mostly_well = posterior.average(data, weights=np.where(data.a, 1, 9))["estimate"].item()
    assert mostly_well == pytest.approx((0.39 + 9 * 0.12) / (0.6 + 9 * 0.04), abs=0.2)


def test_a_result_without_risks_says_that_its_average_is_geometric():
    posterior = cb.load(FIXTURES / "version-5" / "ratio.cre").rule_posterior()
    with pytest.warns(cb.DataWarning, match="geometric mean"):
        posterior.average(covariates(50)[0].eval("u = u + 1"))


def test_no_limit_of_a_risk_difference_is_impossible():
    data, rng = covariates(600)
    data["z"] = np.arange(600) % 2
    data["island"] = 1 * (data.index < 24)
    data["y"] = np.where(data.island, (data.z == 0) & (data.index > 0), rng.random(600) < 0.3)
    result = quick_fit(data, subgroups=["island"], maximize=False)
    assert result.subgroup_table().loc[("island", "1"), "lower"] == -1
    for table in (result.curve("island"), result.rule_posterior().predict(data)):
        assert table[["estimate", "lower", "upper"]].abs().max(axis=None) <= 1
