from itertools import combinations, permutations

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Lasso

import cre_bayes as cb
from cre_bayes.selection.stability import lasso_path, rules_allowed
from cre_bayes.selection.stepwise import best_search, centred
from tests.helpers import TRUE_RULES, fit, texts


def on_scores(x, effect, noise=1.0, depth=2, **settings):
    """Discovery alone, from scores with a known mean."""
    scores = effect + noise * np.random.default_rng(7).standard_normal(len(x))
    data = x.assign(y=scores, z=np.arange(len(x)) % 2)
    options = {"discovery": cb.Discovery(**settings), "max_depth": depth}
    return fit(data, settings=options, pseudo_outcome="y")


def sums(x, y):
    design = np.column_stack([np.ones(len(y)), x])
    return centred(design.T @ design, design.T @ y)


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_brute_force_optimum(seed):
    rng = np.random.default_rng(seed)
    x = (rng.normal(size=(200, 9)) + rng.normal(size=(200, 1)) > 0) * 1.0
    y, penalty = x[:, :3] @ [1, -1, 0.5] + rng.normal(size=200), rng.uniform(3, 8, 9)

    def cost(chosen):
        design = np.column_stack([np.ones(200), x[:, list(chosen)]])
        return np.linalg.lstsq(design, y)[1][0] + penalty[list(chosen)].sum()

    best = min((c for size in range(5) for c in combinations(range(9), size)), key=cost)
    assert sorted(best_search(*sums(x, y), penalty, 4, np.ones(9))) == list(best)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_a_rule_is_not_written_as_its_parent_less_its_sibling(order):
    a, b = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], 50)
    x = np.column_stack([a, a * b, a * (1 - b)])[:, order]
    y, lengths = 5 * a * (1 - b) + 0.7 * a, np.array([1, 2, 2])[list(order)]
    found = best_search(*sums(x, y), 6.0 + lengths, 3, lengths)
    assert sorted(order[i] for i in found) == [0, 2]


def test_the_lasso_weights_rules_by_length_as_scikit_learn_would():
    rng = np.random.default_rng(0)
    x, lengths = rng.integers(0, 2, (300, 6)) * 1.0, np.array([1, 2, 3, 1, 2, 3.0])
    y = x[:, :3].sum(axis=1) + rng.normal(size=300)
    penalties, path = lasso_path(*sums(x, y), lengths, 20)
    expected = Lasso(penalties[3] / 300, tol=1e-12).fit(x / lengths, y).coef_ / lengths
    np.testing.assert_allclose(path[:, 3], expected, atol=1e-6)


def test_the_error_bound_limits_the_rules_in_a_subsample():
    limits = [rules_allowed(100, cb.Discovery(pfer=each, max_rules=30)) for each in (0.01, 1, 4)]
    assert limits == [1, 8, 17]  # √(pfer × 2 (2 × 0.7 - 1 - 1/100) × 100)


@pytest.mark.parametrize("selector", ["stepwise", "lasso", "cv_lasso"])
def test_every_selector_finds_strong_rules(study, selector):
    result = on_scores(study.data.drop(columns=["y", "z"]), study.effect, selector=selector)
    assert set(TRUE_RULES) <= set(texts(result.rules))


@pytest.mark.parametrize("design", ["thresholds", "mixed"])
def test_near_copies_pool_into_one_rule_with_a_short_threshold(design):
    study = cb.datasets.simulate(design, effect=2, random_state=0)
    result = on_scores(study.data.drop(columns=["y", "z"]), study.effect, depth=3)
    assert cb.datasets.score_rules(result.rules, study.rules, study.data, agreement=0.97)["f1"] == 1
    assert max(len(word) for rule in result.rules for word in str(rule).split()) <= 7
    assert (result.candidates["dropped_by"] == "variant").any()


def test_exact_scores_give_exactly_the_rule_and_constant_ones_none():
    x = pd.DataFrame(np.random.default_rng(0).integers(0, 100, (1500, 3)), columns=list("abc"))
    assert texts(on_scores(x, 1 + 2.0 * x.a.between(31, 60), noise=0).rules) == ["30 < a <= 60"]
    assert on_scores(x, np.full(1500, 0.3), noise=0).rules == []


def test_half_of_a_rule_does_not_win_for_its_lower_bar():
    x = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (2000, 10))).add_prefix("x")
    noise = pd.Series(np.random.default_rng(1).normal(size=2000))
    noise -= noise.groupby([x.x0, x.x1]).transform("mean")
    data = x.assign(y=noise + 0.16 * x.x0 * x.x1 + 0.08 * x.x0, z=x.index % 2)
    result = fit(data, settings={"search": "all"}, pseudo_outcome="y")
    assert result.modifiers().loc["x0", "p_value"] < 0.05
    assert texts(result.rules) == ["x0 = 1 & x1 = 1"]


def test_every_candidate_has_a_fate(result):
    table = result.candidates
    assert table["rule"].is_unique
    assert sorted(table.loc[table["dropped_by"].isna(), "rule"]) == texts(result.rules)
    assert {"redundant", "selection"} <= set(table["dropped_by"])
    assert table["length"].max() == 2


def test_each_filter_drops_what_it_should(study):
    x = study.data.drop(columns=["y", "z"])
    fates = on_scores(x, 5 * x.x1, depth=3, min_share=0.2, max_candidates=40).candidates
    fates = fates.set_index("rule")["dropped_by"]
    assert {"frequency", "extreme", "redundant"} <= set(fates)
    assert fates.isna()["x1 = 1"]
    rare = pd.DataFrame({"a": x.x1, "b": (x.index % 10 > 0) * 1, "c": x.x3})
    assert "decay" in set(
        on_scores(rare, 5 * rare.a, decay=0.3, selector="lasso").candidates["dropped_by"]
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_best_single_condition_is_a_candidate_whatever_the_trees_propose(seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame({"u": rng.uniform(0, 1, 2000).round(2)})
    data = x.assign(y=rng.normal(x.u, 0.3 + 4 * x.u**2), z=x.index % 2)
    result = fit(
        data,
        settings={"search": "all", "discovery": cb.Discovery(max_candidates=1)},
        pseudo_outcome="y",
    )
    cuts = {rule.split()[-1] for rule in result.candidates["rule"]}
    assert result.modifiers().loc["u", "rule"].split()[-1] in cuts
