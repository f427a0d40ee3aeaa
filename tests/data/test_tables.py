import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cre_bayes as cb
from cre_bayes.data.columns.arms import yes_labels
from cre_bayes.data.splitting import shuffled
from tests.helpers import fit, near, quick_fit, texts, trial

BASE = cb.datasets.simulate(effect=5, rows=400, random_state=0).data[["x1", "x2", "x3", "z", "y"]]
RNG = np.random.default_rng(0)
MESSY = pd.DataFrame(
    {
        "region": RNG.choice(["East", "North", "South", "West"], 1500),
        "grade": pd.Categorical(
            RNG.choice(["low", "mid", "high"], 1500), ["low", "mid", "high"], True
        ),
        "owner": RNG.random(1500) < 0.5,
        "visits": pd.array(
            np.where(RNG.random(1500) < 0.3, None, RNG.integers(0, 9, 1500)), "Int64"
        ),
        ("dose", 1): RNG.integers(0, 10, 1500).astype("float32") / 4,
        7: pd.Timestamp("2024-01-01") + pd.to_timedelta(RNG.integers(0, 20, 1500), "D"),
    },
    index=np.resize(["a", "b"], 1500),
)


@pytest.mark.parametrize(
    ("mask", "text"),
    [
        (MESSY["region"].isin(["North", "West"]), "region in {North, West}"),
        (MESSY["grade"] > "low", "grade > low"),
        (MESSY["owner"], "owner = True"),
        (MESSY["visits"].isna(), "visits is missing"),
        (MESSY[("dose", 1)] > 1, "('dose', 1) > 1"),
        (MESSY[7] > "2024-01-10", "7 > 2024-01-10"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_rules_speak_of_any_column_in_its_own_terms(mask, text, tmp_path):
    data = trial(MESSY, 6 * mask, noise=0.3)
    before, result = data.copy(), quick_fit(data, settings={"max_depth": 1})
    pd.testing.assert_frame_equal(data, before)
    assert str(result.rules[0]) == text
    np.testing.assert_array_equal(result.rules[0].mask(data), mask)
    result.save(tmp_path / "saved")
    pd.testing.assert_series_equal(cb.load(tmp_path / "saved").predict(data), result.predict(data))


@pytest.fixture(scope="module")
def plain():
    return quick_fit(BASE).summary()


def test_polars_and_arrow_give_the_same_result(plain):
    import polars
    import pyarrow

    for table in (polars.from_pandas(BASE), pyarrow.Table.from_pandas(BASE)):
        pd.testing.assert_frame_equal(quick_fit(table).summary(), plain)


@pytest.mark.parametrize(
    ("levels", "treated"),
    [((False, True), None), (("no", "Yes"), None), (("placebo", "drug"), "drug")],
)
def test_treatment_codings(plain, levels, treated):
    result = quick_fit(BASE.assign(z=np.array(levels)[BASE["z"]]), treated=treated)
    pd.testing.assert_frame_equal(result.summary(), plain)
    assert f"z = {levels[1]}" in str(result)


def test_useless_columns_are_set_aside_with_a_notice(plain):
    extra = {
        "same": 1,
        "void": np.nan,
        "copy": BASE["x1"],
        "id": range(400),
        "name": BASE.index.map("p{}".format),
    }
    with pytest.warns(cb.DataWarning) as caught:
        result = quick_fit(BASE.assign(**extra))
    pd.testing.assert_frame_equal(result.summary(), plain)
    assert all(f"'{name}'" in str(result) for name in extra)
    assert len(caught) == len(extra)


def test_rows_are_dropped_only_on_request():
    data = BASE.assign(y=BASE["y"].mask(BASE.index < 7))
    with pytest.raises(cb.DataError, match=r"7 in the outcome column 'y'.*drop_missing"):
        quick_fit(data)
    with pytest.warns(cb.DataWarning, match="7 rows were dropped"):
        assert len(quick_fit(data, drop_missing=True).scores()) == 393


@pytest.mark.parametrize(
    ("data", "roles", "message"),
    [
        (BASE, {"outcome": "yy"}, "no column 'yy'.*Did you mean 'y'"),
        (BASE.assign(z=BASE.index % 3), {}, "'z' must be binary"),
        (BASE.assign(z=1), {}, "one arm is empty"),
        (BASE.assign(z=BASE["z"] + 1), {}, "treated="),
        (BASE.head(20), {}, "too few rows"),
        (BASE.assign(y="high"), {}, "'y' is the same"),
        (BASE.assign(y=np.resize(["a", "b"], 400)), {}, "'y' must hold numbers"),
        (BASE.assign(x1=np.resize([1, np.inf], 400)), {}, "'x1' has infinite"),
        (BASE.assign(w=-1.0), {"weights": "w"}, "'w' must be positive"),
        (BASE.assign(e=1.0), {"propensity": "e"}, "'e' must lie strictly"),
        (BASE.assign(t=1.0), {"exposure": "t"}, "must be a count"),
        (BASE, {"cluster": "x1"}, "'x1' has 2 clusters"),
        (BASE, {"covariates": ["x1", "y"]}, "'y' is the outcome"),
        (BASE, {"target": "atc"}, "'ate', 'att', 'overlap'"),
        (BASE.rename(columns={"x2": "x1"}), {}, "2 columns are called 'x1'"),
        (BASE.join(pd.DataFrame(np.zeros((400, 2001)))), {}, "2,004 covariates"),
        (
            trial(pd.DataFrame({"g": pd.Categorical(np.arange(3200) % 1100)}), 0),
            {},
            "'g' has more than",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_refused_before_sampling(no_sampling, data, roles, message):
    with pytest.raises(ValueError, match=message):
        fit(data, "bcf", **roles)


def test_binary_outcomes_and_counts_are_named_for_what_they_are():
    x, rng = BASE[["x1"]], np.random.default_rng(1)
    risks = fit(x.assign(z=BASE["z"], y=rng.random(400) < 0.2 + 0.4 * BASE["z"]))
    assert "risk difference" in str(risks)
    assert near(risks.summary().loc["ATE"], 0.4, within=0.16)
    years = rng.uniform(1, 9, 400)
    rates = fit(
        x.assign(z=BASE["z"], t=years, y=rng.poisson(years * (1 + BASE["z"]))), exposure="t"
    )
    assert "rate difference" in str(rates)
    assert near(rates.summary().loc["ATE"], 1, within=0.2)


def test_binarized_columns_read_well_in_rules():
    x = pd.DataFrame({"age": np.resize(np.arange(41, 82), 1230), "other": np.arange(1230) % 7})
    data = cb.binarize(trial(x, 4 * (x["age"] > 61)), ["age", "other"])
    assert "age = over 61" in texts(quick_fit(data).rules)


@given(st.integers(1, 3000), st.integers(0, 10**6))
def test_the_shuffle_is_a_permutation(size, seed):
    np.testing.assert_array_equal(np.sort(shuffled(np.arange(size), size, seed)), np.arange(size))


def test_labels_that_begin_with_their_code_are_read_by_it():
    assert yes_labels(["0_placebo", "1_indomethacin"]) == ["1_indomethacin"]
    assert yes_labels(["1_yes", "0_no"]) == ["1_yes"]
    for unclear in (
        ["0_yes", "1_no"],
        ["0_drug", "1_placebo"],
        ["1_f", "2_m"],
        ["0_a", "1_b", "1_c"],
    ):
        assert yes_labels(unclear) is None
