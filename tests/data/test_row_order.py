import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cre_bayes.data.ordering import _ranks
from tests.helpers import ROLES, covariates, fit, model, quick_bcf, trial
from tests.saved_kinds import studies


@given(st.integers(0, 999), st.integers(1, 70))
def test_rows_are_ranked_lexicographically(seed, width):
    x = np.random.default_rng(seed).choice([0, 1, np.nan], (width, 40), p=[0.9, 0.07, 0.03])
    order = np.argsort(_ranks(x, 40), kind="stable")
    np.testing.assert_array_equal(order, np.lexsort(x[::-1]))


@pytest.mark.parametrize(
    ("learner", "search", "columns", "roles"),
    [
        ("t", "all", "ab", {"propensity": 0.5}),
        ("t", "all", "ab", {"cluster": "site", "scale": "odds"}),
        ("t", "split", "abu", {}),
        (quick_bcf(), "all", "abu", {}),
    ],
)
def test_nothing_depends_on_the_order_of_the_rows(learner, search, columns, roles):
    x, _ = covariates(600)
    data = trial(x, x.a).eval("y = y + b > 0.8").assign(site=np.arange(600) % 40)
    shuffled = data.sample(frac=1, random_state=0)
    first, second = (
        fit(each, learner, {"search": search}, covariates=list(columns), subgroups=["b"], **roles)
        for each in (data, shuffled)
    )
    assert str(first) == str(second)
    pd.testing.assert_frame_equal(first.by_risk(), second.by_risk())
    pd.testing.assert_frame_equal(first.modifiers(), second.modifiers())
    if "u" in columns:  # no two rows are alike, so each keeps its own score
        own = second.scores().set_axis(shuffled.index).sort_index()
        pd.testing.assert_frame_equal(own, first.scores(), check_index_type=False)
    pd.testing.assert_frame_equal(first.measure(data, ["a"]), second.measure(shuffled, ["a"]))


def test_nor_does_a_panel():
    table = studies()["panel"][1]
    first, second = (
        model().fit_panel(each, **ROLES, unit="id", time="t")
        for each in (table, table.sample(frac=1, random_state=0))
    )
    assert str(first) == str(second)


def test_the_same_scores_give_the_same_p_value_under_any_seed():
    x, _ = covariates(800)
    data = trial(x, 0.5 + 0.3 * x.a).eval("score = 4 * (z - 0.5) * y")
    fits = [
        fit(data, settings={"random_state": seed}, pseudo_outcome="score", subgroups=["a = 1"])
        for seed in range(3)
    ]
    p_values = {each.prespecified()["p_value"].item() for each in fits}
    sandwich = fits[0].prespecified("sandwich")["p_value"].item()
    assert len(p_values) == 1
    assert p_values.pop() == pytest.approx(sandwich, rel=0.05, abs=0.002)
