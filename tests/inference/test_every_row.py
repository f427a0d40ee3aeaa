"""Answers that need no confirmed rule: named subgroups, modifiers, curves and the overall test."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import cre_bayes as cb
from tests.helpers import SHRUNK, fit, quick_fit, trial

rng = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": rng.integers(20, 80, 3000),
        "region": rng.choice(["North", "South", "East, West", "R&D"], 3000),
        "bmi": np.where(rng.random(3000) < 0.1, np.nan, rng.normal(26, 4, 3000).round(1)),
        "a & b": rng.integers(0, 2, 3000),
    }
)
DATA = trial(X, (X.age - 50) / 30)
NAMED = {
    "age > 50": X.age > 50,
    "age>=50 & region != North": (X.age >= 50) & (X.region != "North"),
    "30 < age <= 50": X.age.between(31, 50),
    "region in {North, East, West}": X.region.isin(["North", "East, West"]),
    "region = R&D & a & b = 1": (X.region == "R&D") & (X["a & b"] == 1),
    "bmi is missing": X.bmi.isna(),
    "(bmi > 30 or missing)": ~(X.bmi <= 30),
}


@pytest.fixture(scope="module")
def trend():
    return quick_fit(DATA, propensity=0.5, subgroups=list(NAMED))


@pytest.mark.parametrize("text", NAMED)
def test_a_named_subgroup_is_least_squares_on_every_row(trend, text):
    scores, inside = trend.scores()["weighted_score"], NAMED[text]
    theirs = sm.OLS(scores, sm.add_constant(inside.rename("rule") * 1.0)).fit(cov_type="HC3")
    expected = {
        "inside": scores[inside].mean(),
        "outside": scores[~inside].mean(),
        "estimate": theirs.params["rule"],
        "std_error": theirs.bse["rule"],
    }
    assert trend.prespecified("sandwich").loc[text, list(expected)].to_dict() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("height > 2", "may name these covariates: age"),
        ("region = Nord", "no level 'Nord'"),
        ("age > old", "would have to be a number"),
        ("age > 500", "holds 0 of 3,000 rows"),
        ("age > 25 * 2", "would have to be a number"),
        ("len(age) > 1", "Cannot read"),
    ],
)
def test_a_bad_subgroup_is_refused_before_sampling(no_sampling, text, message):
    with pytest.raises(cb.DataError, match=message):
        quick_fit(DATA, subgroups=[text])


def test_printed_rules_can_be_named_and_are_printed_and_saved(trend, tmp_path):
    again = quick_fit(DATA, propensity=0.5, subgroups=map(str, trend.rules))
    scores = again.scores()["weighted_score"]
    expected = [scores[rule.mask(DATA)].mean() for rule in trend.rules]
    assert again.prespecified()["inside"].tolist() == pytest.approx(expected)
    trend.save(tmp_path / "r.cre", rows=False)
    loaded = cb.load(tmp_path / "r.cre")
    pd.testing.assert_frame_equal(loaded.prespecified(), trend.prespecified())
    pd.testing.assert_frame_equal(loaded.curve("age"), trend.curve("age"))
    assert "bmi is missing" in str(loaded)


def test_modifiers_are_ranked_and_their_intervals_agree_with_their_tests(trend):
    table = trend.modifiers()
    assert list(table) == ["rule", "estimate", "lower", "upper", "p_value", *SHRUNK]
    assert (table.index[0], set(table.index)) == ("age", set(X))
    assert table["p_value"].is_monotonic_increasing
    assert (table["p_value"] < 0.05).tolist() == [True, False, False, False]
    assert ((table["lower"] * table["upper"] > 0) == (table["p_value"] < 0.05)).all()


def test_without_a_rule_the_printout_says_what_could_be_missed_and_names_no_idle_lead(no_rules):
    text, variables = " ".join(str(no_rules).split()), no_rules.rule_posterior().variables
    assert "no clear evidence that effects vary" in text and "baseline" not in text
    assert "would detect a difference of about" in text
    idle = variables.index[variables["probability"] < variables["prior"]]
    findings = (text.partition("[")[0] + str(no_rules.rule_posterior())).split()
    assert len(idle) and not set(idle) & set(findings)


def test_a_curves_band_holds_the_true_trend(trend):
    curve = trend.curve("age")
    assert pd.Series((curve.index - 50) / 30, curve.index).between(curve.lower, curve.upper).all()
    assert curve["upper"].iloc[0] < 0 < curve["lower"].iloc[-1]
    drawn = trend.plot("curve", variable="age").lines
    assert any(np.array_equal(line.get_ydata(), curve["estimate"]) for line in drawn)


def test_a_curve_over_levels_is_their_means_with_a_simultaneous_band(trend):
    by_level, curve = trend.scores()["weighted_score"].groupby(X.region), trend.curve("region")
    np.testing.assert_allclose(curve["estimate"], by_level.mean()[curve.index])
    widths = (curve["upper"] - curve["estimate"]) / by_level.sem()[curve.index]
    np.testing.assert_allclose(widths, 2.49, rtol=0.03)  # Šidák's, for four independent means
    assert np.isnan(trend.curve("bmi").index[-1])


def test_the_heterogeneity_test_hardly_changes_with_the_seed():
    data = trial(X, (X.age - 50) / 150)
    results = (fit(data, settings={"random_state": seed}, propensity=0.5) for seed in range(3))
    assert np.ptp(np.log10([each.heterogeneity.p_value for each in results])) < 0.5
