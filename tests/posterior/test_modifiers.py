"""Modifiers that are missing, named but not listed, or far out in a tail."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers import SHRUNK, covariates, quick_fit, reloaded, trial


@pytest.fixture(scope="module")
def opposite():
    x, _ = covariates(2_000)
    data = trial(x, np.where(x.a, -1.0, 1.0))
    return data, quick_fit(data)


def test_a_row_without_its_modifier_may_have_either_effect(opposite, tmp_path):
    data, result = opposite
    new = data.head(5).assign(a=np.nan)
    for each in (result, reloaded(result, tmp_path)):
        for rows in (each.rule_posterior().predict(new), each.predict_interval(new)):
            assert (rows["lower"] < -0.9).all() and (rows["upper"] > 0.9).all()
            np.testing.assert_allclose(rows["estimate"], 0, atol=0.25)
        assert set(each.rule_posterior().benefits(new)) == {"unsure"}
        assert abs(each.rule_posterior().average(new)["estimate"].item()) < 0.25


def test_a_missing_value_that_does_not_matter_costs_little(opposite):
    data, result = opposite
    posterior = result.rule_posterior()
    whole, lacking = (posterior.predict(each.head(50)) for each in (data, data.assign(v=np.nan)))
    np.testing.assert_allclose(lacking, whole, atol=0.2)


def test_rows_whose_gap_is_the_modifier_keep_their_own_effect():
    x, rng = covariates(1_500)
    is_missing = rng.random(len(x)) < 0.05
    data = trial(x.assign(u=x.u.mask(is_missing)), 3.0 * is_missing)
    result = quick_fit(data)
    for rows in (result.rule_posterior().predict(data), result.predict_interval(data)):
        assert rows.loc[is_missing, "lower"].min() > 1.8


def test_a_named_condition_shows_the_missing_apart():
    x, rng = covariates(3_000)
    data = trial(x, 2.0 * (x.u > 0))
    data["u"] = data.u.mask(rng.random(len(data)) < 0.35)
    result = quick_fit(data, subgroups=["u > 0", "u > 0 & a = 1"])
    table = result.subgroup_table()
    rows = table["treated"] + table["controls"]
    name = "u > 0 (named in advance)" if "u > 0" in map(str, result.rules) else "u > 0"
    assert list(rows[name]) == [(data.u > 0).sum(), (data.u <= 0).sum(), data.u.isna().sum()]
    np.testing.assert_allclose(
        table.loc[name, ["estimate", "shrunk"]].T, [[2, 0, 1]] * 2, atol=0.25
    )
    assert rows["u > 0 & a = 1", "(missing)"] == (data.u.isna() & (data.a == 1)).sum()
    assert result.prespecified().loc["u > 0", "estimate"] == pytest.approx(2, abs=0.3)
    for rule in result.rules:
        if "missing" not in str(rule):
            assert list(rows[str(rule)].index) == ["Yes", "No or missing"]


@pytest.mark.parametrize("modifiers", [["u", "b"], []])
def test_a_named_subgroup_outside_the_modifiers_is_shrunk_to_its_own_effect(modifiers):
    x, _ = covariates(2_000)
    data = trial(x, np.where(x.a, 0.2, -0.8))
    result = quick_fit(data, modifiers=modifiers, subgroups=["a"])
    np.testing.assert_allclose(result.subgroup_table().loc["a", "shrunk"], [-0.8, 0.2], atol=0.2)
    assert not result.rules
    without = result.rule_posterior().predict(data[["u", "b"]].head(3))
    assert (without["lower"] < -0.6).all() and (without["upper"] > 0).all()
    later = result.measure(data, ["v > 0"])
    assert later[SHRUNK].isna().all(axis=None)
    assert later["estimate"].notna().all()


def test_a_straight_line_is_covered_in_its_tails():
    covered = []
    for seed in range(3):
        x = pd.DataFrame({"age": np.random.default_rng(seed).normal(size=4_000)}).assign(
            b=[0, 1] * 2_000
        )
        tail = x[x.age.abs() > 1.6]
        rows = quick_fit(trial(x, x.age / 2, seed)).rule_posterior().predict(tail)
        covered.append((tail.age / 2).between(rows["lower"], rows["upper"]).mean())
    assert np.mean(covered) > 0.85


def test_a_trend_in_a_skewed_variable_need_not_be_straight():
    x = pd.DataFrame(
        {"income": np.random.default_rng(0).lognormal(size=4_000), "b": [0, 1] * 2_000}
    )
    ranks = x.income.rank(pct=True)
    predicted = quick_fit(trial(x, 2 * ranks)).rule_posterior().predict(x)["estimate"]
    assert (predicted - 2 * ranks)[ranks > 0.97].abs().mean() < 0.3


def test_thirds_are_thirds():
    x, rng = covariates(1_500)
    data = trial(x.assign(u=rng.normal(45, 7.3, len(x)).round(1)), 1)
    rows = (
        quick_fit(data, subgroups=["u"])
        .subgroup_table()
        .loc["u", ["treated", "controls"]]
        .sum(axis=1)
    )
    np.testing.assert_allclose(rows / len(data), 1 / 3, atol=0.04)
