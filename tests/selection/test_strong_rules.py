import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from tests.helpers import fit, quick_fit, texts, trial


def additive(modifiers, columns):
    x = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (1500, columns))).add_prefix("x")
    return trial(x, 3 * x.iloc[:, :modifiers].sum(axis=1))


@pytest.mark.parametrize(
    ("modifiers", "columns", "depth", "search"),
    [(4, 8, 1, "split"), (2, 2, 1, "split"), (2, 2, 3, "all"), (6, 7, 2, "split")],
)
def test_no_strong_rule_is_lost_to_a_cap_or_a_split_vote(modifiers, columns, depth, search):
    result = fit(additive(modifiers, columns), settings={"max_depth": depth, "search": search})
    assert texts(result.rules) == [f"x{j} = 1" for j in range(modifiers)]
    assert "max_rules" not in str(result)


def test_the_printout_says_when_max_rules_binds():
    result = fit(additive(4, 8), settings={"discovery": cb.Discovery(max_rules=2)})
    assert len(result.rules) == 2
    assert "max_rules=2" in str(result)


def test_a_threshold_means_the_same_in_either_precision():
    x = pd.DataFrame({"dose": np.resize([0.1, 0.2, 0.3, 0.4], 1000)})
    data = trial(x, 3 * (x.dose > 0.25))
    single = data.astype({"dose": "float32"})
    result = quick_fit(single)
    assert texts(result.rules) == ["dose > 0.2"]
    np.testing.assert_array_equal(result.predict(single), result.predict(data))


def test_dates_held_as_text_are_dates():
    day = pd.Series(np.resize(pd.date_range("2024-01-01", "2024-12-31"), 1460))
    data = trial(day.dt.strftime("%Y-%m-%d").to_frame("day"), 6 * (day > "2024-06-30"))
    (rule,) = quick_fit(data, propensity=0.5).rules
    agreement = np.mean(rule.mask(data) == (day > "2024-06-30"))
    assert max(agreement, 1 - agreement) > 0.99
    np.testing.assert_array_equal(rule.mask(data), rule.mask(data.assign(day=day)))


def test_dates_in_an_ambiguous_form_are_refused(no_sampling):
    days = pd.date_range("2024-01-01", "2024-12-31").strftime("%d/%m/%Y")
    with pytest.raises(cb.DataError, match="'day'"):
        fit(trial(pd.DataFrame({"day": days}), 0))
