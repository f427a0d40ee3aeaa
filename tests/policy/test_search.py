from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cre_bayes.data.variables import Variable
from cre_bayes.inference.sandwich import Scores
from cre_bayes.policy.search import Stakes, best_policies
from cre_bayes.policy.targeting import evaluate_ranking

ROWS, MIN_ROWS = 60, 4


def brute_force(splits, reward, budget, depth):
    """The best reward of any tree with a split, trying every arm in every leaf."""
    reward, best = np.column_stack([np.zeros(ROWS), reward]), -np.inf

    def options(side):
        cuts = [[side]] + [[side & each, side & ~each] for each in splits if depth == 2]
        return np.array(
            [
                np.sum(
                    [
                        (reward[leaf, arm].sum(), leaf.mean() * (arm > 0))
                        for leaf, arm in zip(leaves, arms, strict=True)
                    ],
                    axis=0,
                )
                for leaves in cuts
                if min(leaf.sum() for leaf in leaves) >= MIN_ROWS
                for arms in product(range(reward.shape[1]), repeat=len(leaves))
            ]
        ).reshape(-1, 2)

    for root in splits:
        both = options(root)[:, None] + options(~root)
        best = both[..., 0][both[..., 1] <= budget + 1e-9].max(initial=best)
    return best


@given(
    st.integers(0, 10_000), st.sampled_from([1.0, 0.5, 0.2]), st.integers(1, 2), st.integers(1, 2)
)
def test_the_search_finds_what_brute_force_does(seed, budget, arms, depth):
    rng = np.random.default_rng(seed)
    number, level = rng.integers(0, 4, ROWS) * 1.0, rng.integers(0, 3, ROWS) * 1.0
    number[rng.random(ROWS) < 0.15] = np.nan
    columns = {Variable("n", "number"): number, Variable("c", "category", tuple("xyz")): level}
    splits = [level == k for k in range(3)] + [np.isnan(number)]
    splits += [side for k in range(3) for side in (number <= k, number > k)]
    reward = rng.normal(0.1, 1, (ROWS, arms))
    stakes = Stakes(reward, np.full(ROWS, 1 / ROWS), np.ones(ROWS))
    given_arms = [
        each.of(columns, ROWS) for each in best_policies(columns, stakes, depth, MIN_ROWS, budget)
    ]
    assert all(np.mean(each > 0) <= budget + 1e-9 for each in given_arms)
    found = max(reward[np.arange(ROWS), each - 1] @ (each > 0) for each in given_arms)
    assert found == pytest.approx(brute_force(splits, reward, budget, depth))


def scores_of(values):
    ones = np.ones(len(values))
    return Scores(ones, values, 0 * ones, ones, None)


def test_the_areas_of_a_straight_benefit_have_their_closed_form():
    """If the benefit at rank u is 1 - u, then TOC(q) = (1 - q) / 2."""
    benefit = (np.arange(5_000) + 0.5) / 5_000
    ranking = evaluate_ranking(scores_of(benefit), benefit, 0)
    np.testing.assert_allclose(ranking.areas.value, [1 / 4, 1 / 12], atol=1e-4)
    np.testing.assert_allclose(ranking.toc.value, (1 - np.arange(1, 21) / 20) / 2, atol=1e-4)
    np.testing.assert_allclose(ranking.quintiles.value, [0.9, 0.7, 0.5, 0.3, 0.1], atol=1e-4)


def test_the_areas_errors_have_their_closed_form_under_a_useless_ranking():
    rng = np.random.default_rng(0)
    ranking = evaluate_ranking(scores_of(rng.standard_normal(10_000)), rng.random(10_000), 0)
    np.testing.assert_allclose(ranking.areas.errors("sandwich"), [0.01, 0.01 / 12**0.5], rtol=0.1)


def test_a_flat_ranking_has_no_area_and_no_evidence():
    areas = evaluate_ranking(scores_of(np.arange(100.0)), np.zeros(100), 0).areas
    assert areas.value.tolist() == [0, 0]
    assert areas.p_values("sandwich").tolist() == [1, 1]
