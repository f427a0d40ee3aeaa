"""Finding and measuring rules on every row."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import cre_bayes as cb
from tests.helpers import TRUE_RULES, fit, near, quick_bcf, texts, trial

ALL = {"search": "all"}


@pytest.fixture(scope="module")
def everywhere(study):
    return fit(study.data, quick_bcf(), ALL)


def test_clear_rules_get_least_squares_on_every_row(study, everywhere, result):
    assert texts(everywhere.rules) == TRUE_RULES
    x = np.column_stack([np.ones(2000), *(rule.mask(study.data) for rule in everywhere.rules)])
    theirs = sm.OLS(everywhere.scores()["weighted_score"].to_numpy(), x).fit(cov_type="HC3")
    table = everywhere.summary("sandwich").iloc[2:]
    np.testing.assert_allclose(table["estimate"], theirs.params[1:], atol=0.002)
    np.testing.assert_allclose(table["std_error"], theirs.bse[1:], rtol=0.01)
    ours, split = (
        each.summary().loc[TRUE_RULES].eval("upper - lower") for each in (everywhere, result)
    )
    assert (ours < 0.85 * split).all()


def test_a_rule_that_barely_clears_the_bar_keeps_its_estimate_and_its_interval_agrees():
    x = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (2000, 6))).add_prefix("x")
    noise = pd.Series(np.random.default_rng(1).standard_t(4, 2000))
    noise = (noise - noise.groupby([x[name] for name in x]).transform("mean")) / noise.std()
    data = x.assign(z=x.index % 2, y=noise + 0.14 * x.x0)  # t = 3.1, and the bar is 2.7
    result = fit(data, settings=ALL, pseudo_outcome="y")
    theirs = sm.OLS(data["y"], sm.add_constant(x.x0)).fit(cov_type="HC3")
    row = result.summary("sandwich").loc["x0 = 1"]
    assert (row["estimate"], row["std_error"]) == pytest.approx((0.14, theirs.bse["x0"]))
    assert row["upper"] == pytest.approx(theirs.conf_int().loc["x0", 1])
    assert 0 < row["lower"] < theirs.conf_int().loc["x0", 0]
    assert 0 < row["shrunk"] < 0.13
    assert result.predict(data).mean() == pytest.approx(result.summary().loc["ATE", "shrunk"])
    for interval in ("posterior", "sandwich"):
        p_value = result.summary(interval).loc["x0 = 1", "p_value"]
        assert 0.005 < p_value < 0.05
        for factor in (0.7, 1.4):
            lower = result.summary(interval, 1 - factor * p_value).loc["x0 = 1", "lower"]
            assert (lower > 0) == (factor > 1)


def designed():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"a": rng.integers(0, 2, 2400), "b": rng.integers(0, 4, 2400)})
    return trial(x, 2 * x.a).assign(g=x.index % 60, w=rng.uniform(1, 3, 2400))


@pytest.mark.parametrize(
    ("learner", "settings", "roles"),
    [
        ("s", {}, {"cluster": "g"}),
        ("x", {}, {"weights": "w"}),
        ("aipw", {}, {"target": "att"}),
        ("t", {}, {"target": "overlap"}),
        ("t", {"collapse": True}, {"propensity": 0.5}),
        (cb.CausalBART(chains=1, tune=50, draws=100), {"collapse": True}, {"cluster": "g"}),
    ],
)
def test_it_works_with_each_learner_and_role(learner, settings, roles):
    result = fit(designed(), learner, ALL | settings, covariates=["a", "b"], **roles)
    assert texts(result.rules) == ["a = 1"]
    assert near(result.summary().loc["a = 1"], 2, within=0.27)
    assert near(result.subgroups().loc["a = 1"], 2, within=0.16)


def test_it_works_with_counts():
    data = designed().eval("rate = w * (1 + z * a)")
    data["y"] = np.random.default_rng(0).poisson(data["rate"])
    result = fit(data, settings=ALL, covariates=["a", "b"], exposure="w")
    assert near(result.summary().loc["a = 1"], 1, within=0.22)


def test_a_result_saves_reports_and_says_how_it_was_searched(everywhere, tmp_path):
    everywhere.save(tmp_path / "r.cre")
    loaded = cb.load(tmp_path / "r.cre")
    assert str(loaded) == str(everywhere)
    assert "all searched" in " ".join(str(loaded).split())
    pd.testing.assert_frame_equal(loaded.summary("sandwich"), everywhere.summary("sandwich"))
    pd.testing.assert_frame_equal(loaded.modifiers(), everywhere.modifiers())
    loaded.report(tmp_path / "r.html")
    assert "weighted Bonferroni" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert (loaded.sensitivity([1, 1.5]).tipping["alpha"][TRUE_RULES] > 1.5).all()


def barely_reported():
    """The rows of the rule have three times the noise of the others, and t is about 3.3."""
    x = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (2000, 6))).add_prefix("x")
    noise = pd.Series(np.random.default_rng(1).normal(size=2000))
    noise -= noise.groupby([x[name] for name in x]).transform("mean")
    data = x.assign(z=x.index % 2, y=0.08 + (1 + 2 * x.x0) * noise + 0.33 * x.x0)
    return data, fit(data, settings=ALL, pseudo_outcome="y")


def test_the_search_widens_and_shrinks_the_noisy_group_and_leaves_the_precise_one():
    data, result = barely_reported()
    outside, inside = data.groupby("x0")["y"].agg(["mean", "sem"]).to_numpy()
    group, table = result.subgroups().loc["x0 = 1"], result.summary("sandwich")
    assert (group["estimate"], group["outside"]) == pytest.approx((inside[0], outside[0]))
    assert group["estimate"] - group["lower"] > 2.5 * inside[1]
    assert group["upper"] - group["estimate"] == pytest.approx(1.96 * inside[1], rel=0.1)
    baseline = table.loc["baseline"]
    assert 1.96 < (baseline["upper"] - baseline["estimate"]) / outside[1] < 2.2
    moved = group["estimate"] - group["shrunk"], baseline["shrunk"] - baseline["estimate"]
    assert moved[0] / moved[1] == pytest.approx((inside[1] / outside[1]) ** 2, rel=0.35)


@pytest.mark.parametrize("interval", ["posterior", "sandwich"])
def test_a_widened_baseline_excludes_zero_just_when_its_p_value_says_so(interval):
    data, _ = barely_reported()
    result = fit(data.eval("y = y - 0.15"), settings=ALL, pseudo_outcome="y")
    p_value = result.summary(interval).loc["baseline", "p_value"]
    for factor in (0.9, 1.1):
        upper = result.summary(interval, 1 - factor * p_value).loc["baseline", "upper"]
        assert (upper < 0) == (factor > 1)
