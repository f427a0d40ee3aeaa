"""A protocol's own bands, and the test for trend across them."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import cre_bayes as cb
from tests.helpers import FIXTURES, ROLES, quick_fit, quick_model, reloaded

ROWS = 2_000
RNG = np.random.default_rng(0)
GRADES = ["low", "middle", "high"]
DATA = pd.DataFrame(
    {
        "age": RNG.integers(40, 85, ROWS).astype(float),
        "grade": pd.Categorical(RNG.choice(GRADES, ROWS), GRADES, ordered=True),
        "town": RNG.choice(["a", "b", "c"], ROWS),
        "z": RNG.integers(0, 2, ROWS),
    }
)
DATA.loc[:99, "age"] = np.nan
BANDS = {"age": [70, 50, 55], "grade": None, "town": None}
RANK = pd.cut(DATA.age, [0, 50, 55, 70, 99], labels=False)
LINEAR = (DATA.z * (0.2 * RANK - 0.4)).fillna(0)
KNOWN = RANK.notna()
TERMS = pd.get_dummies(RANK, drop_first=True, dtype=float).assign(z=DATA.z, trend=DATA.z * RANK)
TERMS = TERMS[KNOWN].to_numpy(float)


@pytest.fixture(scope="module")
def measured():
    data = DATA.assign(y=LINEAR + RNG.normal(0, 2, ROWS))
    return data, quick_fit(data, propensity=0.5, subgroups=BANDS)


def agrees(result, theirs):
    """Compare as normal deviates. Ours are adjusted for covariates, which here are only noise."""
    ours = result.subgroup_table().loc["age", "p_trend"].iloc[0]
    assert abs(theirs) > 1
    assert stats.norm.isf(ours / 2) == pytest.approx(abs(theirs), abs=0.1)


def test_bands_are_closed_on_the_right_and_levels_keep_their_order(measured, tmp_path):
    table = reloaded(measured[1], tmp_path).subgroup_table()
    bands = ["<= 50", "> 50 to 55", "> 55 to 70", "> 70", "(missing)"]
    assert table.loc["age"].index.tolist() == bands
    assert table.loc["age", "treated"].tolist() == DATA.z.groupby(RANK, dropna=False).sum().tolist()
    assert table.loc["grade"].index.tolist() == GRADES
    assert table.loc["grade", "p_trend"].notna().all()
    assert table.loc["town", "p_trend"].isna().all()


def test_the_trend_is_that_of_a_linear_regression(measured):
    data, result = measured
    agrees(result, sm.OLS(data.y[KNOWN], sm.add_constant(TERMS)).fit().tvalues.iloc[-1])


def test_the_trend_is_that_of_a_logistic_regression():
    y = np.random.default_rng(1).binomial(1, 1 / (1 + np.exp(0.5 - LINEAR)))
    result = quick_fit(
        DATA.assign(y=y), scale="odds", propensity=0.5, subgroups={"age": BANDS["age"]}
    )
    agrees(result, sm.Logit(y[KNOWN], sm.add_constant(TERMS)).fit(disp=0).tvalues[-1])


def test_the_trend_is_that_of_a_cox_regression():
    time = np.random.default_rng(2).exponential(np.exp(-LINEAR))
    data = DATA.assign(y=time.clip(max=1), died=time < 1)
    roles = {"event": "died", "scale": "hazard", "subgroups": "age cut at 50, 55, 70"}
    theirs = sm.PHReg(data.y[KNOWN].to_numpy(), TERMS, data.died[KNOWN].to_numpy()).fit()
    agrees(quick_fit(data, propensity=0.5, **roles), theirs.tvalues[-1])


def test_bands_can_be_measured_later_and_may_cut_ordered_levels(measured):
    data, result = measured
    later = result.measure(data, {"age": [50, 55, 70], "grade": ["low"]})
    np.testing.assert_allclose(later["inside"][:5], result.prespecified()["inside"][:5])
    assert later["inside"].iloc[5] == pytest.approx(result.prespecified()["inside"]["grade = low"])


@pytest.mark.parametrize(
    ("subgroups", "message"),
    [
        ({"age": [0.55, 0.7]}, "No row has age <= 0.55: its values run from 40 to 84"),
        ({"age": ["old"]}, "cannot be cut at 'old'"),
        ({"age": []}, "give None, for no cuts"),
        ({"age": [np.nan]}, "cannot be cut at 'nan'"),
        ({"grade": ["top"]}, "cannot be cut at 'top'"),
        ({"town": ["a"]}, "make it an ordered category"),
        ({"years": [55]}, "no covariate 'years' to cut"),
        (["age", "age cut at 55"], "named twice"),
    ],
)
def test_bad_bands_are_refused_before_any_sampling(subgroups, message, no_sampling):
    with pytest.raises(cb.DataError, match=message):
        quick_model().fit(DATA.assign(y=LINEAR), **ROLES, subgroups=subgroups)


def test_an_older_file_says_that_it_has_no_medians_or_contrasts():
    with pytest.raises(ValueError, match=r"no medians.*Fit it again"):
        cb.load(FIXTURES / "version-5" / "hazard.cre").survival_table()
    with pytest.raises(ValueError, match=r"no contrasts of two arms\. Fit it again"):
        cb.load(FIXTURES / "version-5" / "arms.cre").contrast(1, 2)
