"""Odds ratios, hazard ratios, risks by a horizon, and ratios of means."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logit
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import cre_bayes as cb
from cre_bayes.designs.survival.cox import RiskSets
from tests.helpers import ROLES, covariates, fit, model, near, quick_bcf, reloaded, texts

ALL = {"search": "all"}
pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")
TIMES = {"event": "e"}
SCALES = {
    "odds": {"scale": "odds"},
    "hazard": TIMES | {"scale": "hazard"},
    "risk": TIMES | {"scale": "risk", "horizon": 1},
    "risk ratio": TIMES | {"scale": "ratio", "horizon": 1},
    "mean ratio": {"scale": "ratio"},
}


class NoCovariates(cb.Learner):
    def potential_outcomes(self, x, treatment, outcome, weight, new_x, seed):
        return np.zeros((2, len(new_x)))


def draw(scale, rows=2_500, adds=0.0, confounded=0.0, seed=0):
    """`u` and `b` move the risk. On the link scale the effect is -0.4, and `adds` more if a = 1."""
    x, rng = covariates(rows, seed)
    z = 1 * (rng.logistic(size=rows) < confounded * x.u)
    link = x.u + x.b - 0.5 + z * (adds * x.a - 0.4)
    if scale == "odds":
        return x.assign(z=z, y=rng.logistic(size=rows) < link)
    if scale == "mean ratio":
        return x.assign(z=z, y=rng.binomial(1, 0.6, rows) * rng.gamma(3, 0.001 * np.exp(link)))
    time, end = rng.exponential(1.5 * np.exp(-link)), rng.uniform(0.3, 4, rows)
    return x.assign(z=z, y=np.minimum(time, end), e=time <= end)


def cox(table):
    found = PHReg(table.y, table[["z"]], status=table.e, ties="efron").fit()
    return found.params[0], found.bse[0]


@pytest.mark.parametrize("decimals", [9, 1])
def test_unadjusted_hazard_ratios_are_those_of_cox_overall_and_by_level(decimals):
    table = draw("hazard", 700).round({"y": decimals})
    result = fit(table, NoCovariates(), **SCALES["hazard"], propensity=0.5, subgroups=["b"])
    rows = np.log(result.subgroup_table()[["estimate", "lower", "upper"]].to_numpy())
    for row, own in zip(
        rows[[0, -2, -1]], [table, table[table.b == 0], table[table.b == 1]], strict=True
    ):
        estimate, error = cox(own)
        assert row[0] == pytest.approx(estimate, abs=0.003)
        assert row[2] - row[1] == pytest.approx(3.92 * error, rel=0.1)


@given(seed=st.integers(0, 999), log_ratio=st.floats(-1, 1))
def test_the_rows_parts_add_up_to_the_score_and_information_of_a_stratified_model(seed, log_ratio):
    table = draw("hazard", 80, seed=seed)
    z, event = table.z.to_numpy(float), table.e.to_numpy(float)
    sets = RiskSets.of(table.y.to_numpy(), event, z, np.ones(80), table.b.to_numpy())
    parts = sets.parts(z * log_ratio)
    theirs = PHReg(table.y, table[["z"]], status=event, strata=table.b)
    assert parts.score.sum() == pytest.approx(theirs.score(np.array([log_ratio]))[0])
    assert parts.information.sum() == pytest.approx(-theirs.hessian(np.array([log_ratio]))[0, 0])


def test_an_odds_ratio_is_that_of_the_adjusted_risks():
    table = draw("odds", adds=-2)
    group = fit(table, settings=ALL | {"max_depth": 1}, scale="odds").subgroups().loc["a = 1"]
    risks = (
        fit(table, settings=ALL | {"max_depth": 1})
        .subgroups()
        .loc["a = 1", ["expected_control", "expected_treated"]]
    )
    assert np.log(group["estimate"]) == pytest.approx(np.diff(logit(risks.to_numpy(float)))[0])
    assert group["expected_treated"] == pytest.approx(risks.iloc[1])


def test_risks_by_a_horizon_are_near_kaplan_and_meier():
    table = draw("risk")
    curves = [SurvfuncRight(own.y, own.e) for _, own in table.groupby("z")]
    control, treated = (1 - each.surv_prob[each.surv_times <= 1][-1] for each in curves)
    for scale, truth, within in (
        ("risk", treated - control, 0.02),
        ("risk ratio", treated / control, 0.04),
    ):
        assert near(fit(table, **SCALES[scale], propensity=0.5).summary().iloc[0], truth, within)


def marginal(scale):
    """The effect in a large trial, without adjustment."""
    table = draw(scale, 60_000, seed=1)
    if scale == "hazard":
        return np.exp(cox(table[:20_000])[0])
    return np.exp(np.diff(logit(table.groupby("z").y.mean()))[0] if scale == "odds" else -0.4)


@pytest.mark.parametrize("scale", ["odds", "hazard", "mean ratio"])
def test_confounding_is_removed_and_baseline_risk_makes_no_rule(scale):
    tables = [draw(scale, 4_000, confounded=2, seed=seed) for seed in range(3)]
    results = [fit(table, settings=ALL, **SCALES[scale]) for table in tables]
    estimates = [result.summary()["estimate"].iloc[0] for result in results]
    assert np.mean(estimates) == pytest.approx(marginal(scale), abs=0.06)
    assert sum(bool(result.rules) for result in results) <= 1  # one in twenty may have one


def test_adjustment_sharpens_a_hazard_ratio():
    table, roles = draw("hazard"), SCALES["hazard"] | {"propensity": 0.5}
    adjusted, plain = (
        fit(table, each, **roles).summary().iloc[0] for each in ("t", NoCovariates())
    )
    assert adjusted["std_error"] < 0.95 * plain["std_error"]


@pytest.mark.parametrize("scale", SCALES)
def test_everything_works_on_each_scale(scale, tmp_path):
    table = draw(scale, adds=-1.5).assign(w=lambda t: 1 + t.b, site=lambda t: t.index // 25)
    roles = SCALES[scale] | {"weights": "w", "cluster": "site"}
    result = reloaded(fit(table, quick_bcf(), ALL | {"max_depth": 1}, **roles), tmp_path)
    assert "a = 1" in texts(result.rules)
    assert result.rule_posterior().variables.index[0] == "a"
    assert result.curve("u").notna().all().all()
    errors = [result.summary(each)["std_error"] for each in ("posterior", "sandwich")]
    np.testing.assert_allclose(*errors, rtol=0.2)
    second = result.validate(table.sample(frac=1, random_state=0), learner="t")
    assert "a = 1 replicated" in " ".join(second.checks()["detail"])
    result.report(tmp_path / "report.html")


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.slow
def test_several_arms_work_on_each_scale(scale):
    table = draw(scale, 3_000)
    arms = table.assign(z=table.z * (1 + table.index % 2))
    both = model().fit_arms(arms, **ROLES, control=0, **SCALES[scale]).summary().xs("ATE", level=1)
    pooled = fit(table, **SCALES[scale]).summary().loc["ATE", "estimate"]
    assert both["estimate"].mean() == pytest.approx(pooled, abs=0.03)


def test_crossing_hazards_are_named_and_the_advice_works():
    table = draw("hazard", 1_000)
    assert "[passed] Proportional hazards" in str(fit(table, **SCALES["hazard"]))
    table["y"] = table.y ** (1 + table.z)
    with pytest.warns(cb.DataWarning, match="restricted mean survival time"):
        fit(table, **SCALES["hazard"])
    assert "Proportional" not in str(fit(table, **TIMES, scale="difference", horizon=1))


@pytest.mark.parametrize(
    ("data", "roles", "nearest"),
    [
        ("odds", {"scale": "hazard"}, "scale='ratio' is the nearest"),
        ("odds", {"scale": "risk"}, "scale='difference' gives"),
        ("mean ratio", {"scale": "odds"}, "pass scale='ratio'"),
        ("hazard", TIMES | {"scale": "risk"}, "need a horizon"),
    ],
)
def test_what_does_not_combine_is_refused_with_the_nearest(no_sampling, data, roles, nearest):
    with pytest.raises(ValueError, match=nearest):
        fit(draw(data, 300), **roles)


def test_a_ratio_of_means_does_not_depend_on_the_units():
    table = draw("mean ratio", 800)
    small, large = (fit(table.assign(y=k * table.y), scale="ratio").summary() for k in (1, 1e6))
    pd.testing.assert_series_equal(small["estimate"], large["estimate"], rtol=0.01)
