import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from cre_bayes.data.variables import Variable
from cre_bayes.rules.counting import tally
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Condition, rule_of


@given(st.integers(1, 300))
def test_a_tally_is_a_bincount_of_each_column(rows):
    rng = np.random.default_rng(rows)
    codes, cells = rng.integers(0, 7, rows, np.int16), np.flatnonzero(rng.random(rows) < 0.5)
    values = rng.normal(size=(len(cells), 3))
    expected = [np.bincount(codes[cells], each, 9) for each in values.T]
    np.testing.assert_array_equal(tally(codes, cells, values, 9), expected)


@given(st.integers(1, 3_000), st.integers(1, 6))
def test_sums_from_bits_are_those_of_the_design(cells, weights):
    rng, variable = np.random.default_rng(cells), Variable("u", "number")
    u, total = rng.normal(size=(2, cells))
    weight, block = rng.integers(0, weights + 1, cells) / 2, rng.permutation(cells) % 3
    rules = [rule_of([Condition(variable, low=cut)]) for cut in (-1.0, 0.0, 2.0)]
    design = 1.0 * (u > np.array([-np.inf, -1, 0, 2])[:, None])
    for i, (gram, cross) in enumerate(Masks({variable: u}).by_block(rules, block, weight, total)):
        np.testing.assert_allclose(gram, (design * weight * (block == i)) @ design.T)
        np.testing.assert_allclose(cross, design @ (total * (block == i)), atol=1e-9)
