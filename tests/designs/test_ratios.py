import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import cre_bayes as cb
from tests.helpers import covariates, fit, quick_bcf, reloaded, texts


def risks(ratio, rows=8_000, seed=0):
    x, rng = covariates(rows, seed)
    z, control = rng.binomial(1, expit(x["u"])), 0.06 * np.exp(0.5 * x["u"] + 1.2 * x["b"])
    return x.assign(z=z, y=rng.binomial(1, control * ratio(x) ** z)), control


def varying(x):
    return 0.8 * 2.8 ** x["a"]


def holds(row, truth):
    return abs(np.log(row["estimate"] / truth)) < 0.25


@pytest.mark.parametrize(
    ("learner", "search"), [("t", "all"), (quick_bcf(), "split")], ids=["t", "bcf"]
)
def test_rules_multiply_and_hold_the_true_ratios(learner, search, tmp_path):
    data, control = risks(varying)
    result = reloaded(fit(data, learner, {"search": search}, scale="ratio"), tmp_path)
    assert texts(result.rules) == ["a = 1"]
    table, group = result.summary(), result.subgroups().iloc[0]
    truths = [np.average(varying(data), weights=control), 0.8, 2.8]
    assert all(holds(row, truth) for (_, row), truth in zip(table.iterrows(), truths, strict=True))
    np.testing.assert_allclose(
        table["std_error"], result.summary("sandwich")["std_error"], rtol=0.2
    )
    _, baseline, alpha = table["shrunk" if search == "all" else "estimate"]
    np.testing.assert_allclose(result.predict(data), baseline * alpha ** data["a"])
    assert holds(group, 0.8 * 2.8)
    assert group["expected_control"] == pytest.approx(control.mean(), rel=0.2)
    assert group["outside"] == pytest.approx(0.8, rel=0.25)
    assert result.modifiers().iloc[0]["lower"] < 2.8 < result.modifiers().iloc[0]["upper"]
    np.testing.assert_allclose(result.curve("a")["estimate"], [0.8, 2.24], rtol=0.25)
    assert result.plot().get_xscale() == "log"


def test_in_a_saturated_trial_it_is_the_log_linear_regression():
    x, rng = covariates(6_000)
    data = x[["a"]].assign(
        z=(z := rng.integers(0, 2, len(x))), y=rng.binomial(1, 0.2 * 1.8 ** (z * x["a"]))
    )
    named = (
        fit(data, scale="ratio", propensity=0.5, subgroups=["a = 1"])
        .prespecified("sandwich")
        .iloc[0]
    )
    design = sm.add_constant(data[["a", "z"]].assign(both=data["a"] * z))
    reference = sm.GLM(data["y"], design, sm.families.Poisson()).fit(cov_type="HC0")
    assert np.log(named["estimate"]) == pytest.approx(reference.params["both"], abs=0.02)
    assert named["outside"] == pytest.approx(np.exp(reference.params["z"]), abs=0.02)
    assert named["std_error"] == pytest.approx(reference.bse["both"], rel=0.03)


def test_a_constant_ratio_has_no_rule_and_the_difference_says_why():
    data = risks(lambda x: 2.2 + 0 * x["a"])[0]
    assert fit(data, settings={"search": "all"}, scale="ratio").rules == []
    difference = " ".join(str(fit(data, settings={"search": "all"})).split())
    assert "b = 1 mostly follows baseline risk" in difference
    assert "a = 1 mostly follows" not in " ".join(str(fit(risks(varying)[0])).split())


def test_the_share_from_baseline_risk_is_of_the_uncorrected_alpha(shared):
    """GUSTO's rule only just clears the bar, so its corrected alpha is much smaller."""
    data = shared("gusto")[["y", "z", "ste", "age"]]
    result = fit(data, settings={"search": "all", "max_depth": 1}, propensity=1 / 3)
    inside, risk = data["ste"] > 5, data.groupby([data["ste"] > 5, "z"])["y"].mean().unstack()
    ratio = data.groupby("z")["y"].mean().pipe(lambda each: each[1] / each[0])
    share = (ratio - 1) * risk[0].diff().iloc[1] / (risk[1] - risk[0]).diff().iloc[1]
    assert [rule.mask(data).tolist() for rule in result.rules] == [inside.tolist()]
    assert share < 0.5
    assert "baseline risk" not in " ".join(str(result).split())


def test_counts_give_rate_ratios_alike_by_row_and_in_cells():
    x, rng = covariates(4_000)
    data = x[["a", "b"]].assign(z=rng.binomial(1, 0.3 + 0.4 * x["b"]), t=1.0 + x["a"])
    data["y"] = rng.poisson(data["t"] * (1 + x["b"]) * (0.5 + x["a"]) ** data["z"])
    rows, cells = (
        fit(data, settings={"collapse": each}, scale="ratio", exposure="t")
        for each in (False, True)
    )
    assert holds(rows.summary().loc["a = 1"], 3)
    pd.testing.assert_frame_equal(rows.summary(), cells.summary(), atol=0.06)
    np.testing.assert_allclose(rows.summary()["std_error"], cells.summary()["std_error"], rtol=0.1)
    assert "rate ratio" in str(fit(data.drop(columns="t"), quick_bcf(), scale="ratio"))


def test_what_has_no_ratio_is_refused(no_sampling):
    data = risks(varying, 400)[0]
    with pytest.raises(cb.DataError, match="never negative, and 'y' goes down"):
        fit(data.assign(y=data["u"] + data["v"]), scale="ratio")
    with pytest.raises(cb.DataError, match="0 events in 'y'"):
        fit(data.assign(y=data["y"] * data["z"]), scale="ratio")
