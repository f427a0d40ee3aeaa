import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cre_bayes.data.variables import Variable
from cre_bayes.rules.axes import Axis, simplest
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Condition, holds, rule_of

AGE, REGION = Variable("age", "number"), Variable("region", "category", ("East", "North", "West"))
GRADE = Variable("grade", "ordered", ("low", "mid", "high"))
COLUMNS = {
    AGE: np.repeat([*range(6), np.nan], 4).astype(float),
    REGION: np.tile([0, 1, 2, np.nan], 7),
}
cuts, flags = st.integers(0, 5).map(float), st.booleans()
levels = st.sets(st.integers(0, 2), min_size=1).map(lambda chosen: tuple(sorted(chosen)))
conditions = st.one_of(
    st.builds(Condition, st.just(AGE), low=cuts, missing=flags),
    st.builds(Condition, st.just(AGE), high=cuts, missing=flags),
    st.builds(Condition, st.just(REGION), levels=levels, missing=flags),
)


@given(st.lists(conditions, min_size=1, max_size=5), st.randoms())
def test_rules_are_canonical_and_mean_their_conjunction(parts, random):
    rule, again = rule_of(parts), rule_of(random.sample(parts * 2, 2 * len(parts)))
    assert (rule, hash(rule), str(rule)) == (again, hash(again), str(again))
    expected = np.all([part.holds(COLUMNS[part.variable]) for part in parts], axis=0)
    np.testing.assert_array_equal(holds(rule, COLUMNS), expected)
    np.testing.assert_array_equal(Masks(COLUMNS).of(rule), expected)


@given(conditions)
def test_an_opposite_holds_for_exactly_the_other_rows(part):
    values = COLUMNS[part.variable]
    opposite = Axis.learn(part.variable, values, np.ones(len(values))).opposite(part)
    np.testing.assert_array_equal(opposite.holds(values), ~part.holds(values))


@pytest.mark.parametrize(
    ("parts", "text"),
    [
        (
            [Condition(REGION, levels=(1, 2)), Condition(AGE, 50)],
            "age > 50 & region in {North, West}",
        ),
        ([Condition(AGE, 20), Condition(AGE, 30), Condition(AGE, high=50.5)], "30 < age <= 50.5"),
        ([Condition(AGE, 50, missing=True)], "(age > 50 or missing)"),
        (
            [Condition(AGE, 50, missing=True), Condition(AGE, high=40, missing=True)],
            "age is missing",
        ),
        ([Condition(AGE)], "age is not missing"),
        ([Condition(GRADE, high=1)], "grade <= mid"),
        ([Condition(Variable("day", "date"), 19_723)], "day > 2024-01-01"),
    ],
)
def test_rules_read_in_the_users_terms(parts, text):
    assert str(rule_of(parts)) == text


@pytest.mark.parametrize(
    "text",
    [
        *("age < 40", "age >= 0.3", "age < 0", "age >= 0", "age <= 0", "age > 0", "age = 40"),
        *("-1 <= age < 1e-07", "30 <= age <= 40", "(age < 40 or missing)"),
        *("day < 2024-01-01", "day <= 2024-01-01", "day >= 2024-01-01 08:20:00"),
    ],
)
def test_a_rule_prints_as_it_was_written(text):
    assert str(parse_rule(text, [AGE, Variable("day", "date")])) == text


def test_an_unseen_level_fails_its_condition_with_a_warning():
    table = pd.DataFrame({"grade": ["low", "unheard of", "high", None]})
    with pytest.warns(UserWarning, match="'grade'.*'unheard of'"):
        assert rule_of([Condition(GRADE, high=1)]).mask(table).tolist() == [
            True,
            False,
            False,
            False,
        ]


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e6), st.floats(0, 1))
def test_a_rounded_threshold_stays_in_its_range(low, width, share):
    assert low <= simplest(low, low + width, low + share * width, AGE) < low + width


def test_thresholds_take_the_fewest_digits():
    ranges = [
        (61.2, 63.9, 62.2),
        (0.3612, 0.3791, 0.37),
        (48_300, 53_100, 52_000),
        (-0.2, 0.4, 0.3),
    ]
    assert [simplest(*each, AGE) for each in ranges] == [62, 0.37, 50_000, 0]
