"""The chance of any false rule: on held-out rows, and over all possible rules."""

from itertools import combinations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from cre_bayes.data.variables import Variable
from cre_bayes.inference.multiplicity import hommel_p_values, step_up_p_values, undecided
from cre_bayes.inference.selective import SelectiveTest
from cre_bayes.rules.rule import Condition, rule_of
from cre_bayes.selection.weights import BonferroniWeights, Splits


def passing(z, weight):
    kept = np.ones(len(z), bool)
    while kept.any():
        two_sided = 2 * stats.norm.sf(abs(z[kept]))
        adjusted = step_up_p_values(two_sided, z[kept] > 0, weight[kept], weight[~kept].sum())
        if adjusted.max() <= 0.05:
            break
        kept[np.flatnonzero(kept)[adjusted.argmax()]] = False
    return kept


@given(st.integers(0, 10**6))
def test_equal_weights_give_hochbergs_procedure_among_rules_that_pass_alone(seed):
    z = np.random.default_rng(seed).normal(1.8, 1, 5)
    theirs, ours = (
        multipletests(stats.norm.sf(z), method="simes-hochberg")[0],
        passing(z, z * 0 + 1),
    )
    assert not (ours & ~theirs).any()
    if (z[theirs] > 1.96).all():
        assert (ours == theirs).all()


def test_unequal_weights_hold_the_error_rate():
    draws = np.random.default_rng(0).normal(size=(1500, 6))
    weight = np.array([1, 1, 1, 0.2, 0.2, 0.2])
    assert 0.02 < np.mean([passing(z, weight).any() for z in draws]) < 0.06


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_the_shares_of_all_rules_add_up_to_nearly_one(depth):
    rng = np.random.default_rng(0)
    dose, flag = Variable("dose", "number"), Variable("flag", "category", ("0", "1"))
    area, sex = (
        Variable("area", "category", tuple("abcde")),
        Variable("sex", "category", ("F", "M")),
    )
    sizes = {dose: 12, flag: 2, area: 5, sex: 2}
    columns = {variable: rng.integers(0, size, 500) * 1.0 for variable, size in sizes.items()}
    budget = BonferroniWeights.over(columns, np.ones(500), depth)
    sides = [[Condition(dose, **{end: cut}) for cut in range(11) for end in ("low", "high")]]
    for variable in (flag, area, sex):
        levels = range(sizes[variable])
        subsets = (each for size in levels[1:] for each in combinations(levels, size))
        sides.append([Condition(variable, levels=each) for each in subsets])
    # A lone condition and its opposite are one test.
    total = sum(budget.share(rule_of([each])) / 2 for own in sides for each in own)
    for length in range(2, depth + 1):
        for chosen in combinations(sides, length):
            total += sum(budget.share(rule_of(parts)) for parts in product(*chosen))
    assert 0.8 < total <= 1


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_hommels_p_values_are_statsmodels(seed, count):
    p_values = np.random.default_rng(seed).random(count) ** 4
    expected = multipletests(p_values, method="hommel")[1]
    np.testing.assert_allclose(hommel_p_values(p_values), expected)
    assert ((p_values * undecided(p_values, 0.05) <= 0.05) == (expected <= 0.05)).all()


@pytest.mark.parametrize("t", [2.0, 3.0])
def test_neighbouring_cuts_count_as_fewer_tests_but_not_too_few(t):
    splits = Splits.of(Variable("x", "number"), np.arange(1000.0), np.ones(1000))
    share = splits.rows[:-1] / 1000
    sums = np.random.default_rng(0).normal(0, np.sqrt(share), (400_000, len(share))).cumsum(axis=1)
    below = share.cumsum()[:-1]
    largest = np.abs((sums[:, :-1] - below * sums[:, -1:]) / np.sqrt(below * (1 - below))).max(1)
    simulated = np.mean(largest > t) / (2 * stats.norm.sf(t))
    assert 0.97 * simulated < splits.tests(t) < min(1.25 * simulated, len(below) - 1)


def allowance_of(t, dof=1e6, share=0.01):
    ones = np.ones(len(t))
    return SelectiveTest(np.asarray(t), ones, dof * ones, share * ones, 0.05)


@given(st.floats(0.1, 9), st.floats(3, 500), st.floats(1e-8, 0.5), st.floats(0.5, 0.999))
def test_an_interval_excludes_zero_just_when_its_p_value_says_so(t, dof, share, level):
    selective = allowance_of([t], dof, share)
    lower = selective.quantiles(np.array([(1 - level) / 2])).item()
    assert (lower > 0) == (selective.p_values.item() < 1 - level)


@pytest.mark.parametrize("effect", [2.5, 3.5, 6])
def test_rules_that_cleared_the_bar_have_limits_that_cover_and_are_centred(effect):
    t = np.random.default_rng(0).normal(effect, 1, 4000)
    selected = allowance_of(t[t > allowance_of([0.0]).critical(0.05)][:400])
    assert np.mean(selected.quantiles(np.array([0.025]))[0] < effect) > 0.95
    assert np.median(selected.quantiles(np.array([0.5]))) == pytest.approx(effect, abs=0.3)


def test_a_clear_rule_keeps_its_ordinary_estimate_and_limit():
    lower, median = allowance_of([15.0]).quantiles(np.array([0.025, 0.5]))[:, 0]
    assert (lower, median) == pytest.approx((15 - 1.96, 15), abs=0.01)
