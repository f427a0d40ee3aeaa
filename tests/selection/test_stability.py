from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from cre_bayes.selection import searches
from cre_bayes.selection.discover import discover
from cre_bayes.selection.pool import Searched
from cre_bayes.selection.search import RuleSearch
from tests.helpers import covariates, fit, texts

CUTOFF = cb.Discovery().cutoff
X = covariates(2000)[0]


def on_scores(effect, seed=0, search="all", **discovery):
    data = X.assign(y=np.random.default_rng([seed, 1]).normal(effect), z=X.index % 2)
    settings = {"search": search, "discovery": cb.Discovery(**discovery)}
    return fit(data, settings=settings, pseudo_outcome="y")


def stabilities(result):
    return result.summary(pruned=False)["stability"].iloc[2:]


@pytest.mark.parametrize("search", ["all", "split"])
@pytest.mark.parametrize("cutoff", [CUTOFF, 0.95])
def test_every_tested_rule_reaches_the_cutoff(search, cutoff):
    fits = (on_scores(0.2 * (X.u > 0), seed, search, cutoff=cutoff) for seed in range(4))
    found = pd.concat(map(stabilities, fits))
    assert len(found)
    assert (found >= cutoff).all()


def test_a_rule_that_passes_its_test_is_dropped_if_it_is_not_stable():
    noise = pd.Series(np.random.default_rng(0).normal(size=len(X)))
    data = X.assign(y=noise - noise.groupby(X.a).transform("mean") + 0.14 * X.a, z=X.index % 2)
    usual, strict = (
        fit(data, settings={"search": "all", "discovery": discovery}, pseudo_outcome="y")
        for discovery in (cb.Discovery(), cb.Discovery(cutoff=0.99))
    )
    assert texts(usual.rules) == ["a = 1"]
    assert strict.discovered_rules == []
    # A rule and its opposite are one candidate, which may stand under either name.
    fates = strict.candidates.set_index("rule").loc[["a = 0", "a = 1"], "dropped_by"]
    assert sorted(fates) == ["redundant", "selection"]


def test_the_votes_do_not_depend_on_the_choice_on_all_rows(monkeypatch):
    pools = []
    monkeypatch.setattr(searches, "discover", lambda *own: pools.append(own[0]) or discover(*own))
    on_scores(0.25 * X.a + 0.25 * (X.u > 0.3))
    (pool,) = pools
    best = pool.searched.best
    other = replace(pool)
    # Nothing was chosen, and so nothing was refined.
    vars(other)["searched"] = Searched(pool.proposals, [])
    # The residuals only measure the noise, which is held fixed.
    penalised = RuleSearch.penalised
    monkeypatch.setattr(
        RuleSearch, "penalised", lambda self, rules, _: penalised(self, rules, best)
    )
    first, second = (discover(each, cb.Discovery(), 0).paths for each in (pool, other))
    shared = first.keys() & second.keys()
    assert len(best) == 2
    assert len(shared) > 10
    for rule in shared:
        np.testing.assert_array_equal(first[rule], second[rule])


@pytest.mark.parametrize("effect", [0.3 * (X.u > 0.23), 0.3 * X.u], ids=["step", "trend"])
@pytest.mark.parametrize("seed", range(3))
def test_neighbouring_cuts_do_not_split_the_vote(effect, seed):
    result = on_scores(effect, seed)
    assert "u" in result.discovered_rules[0].variables
    assert stabilities(result).iloc[0] >= 0.9


def test_the_best_rule_of_pure_noise_is_seldom_stable():
    best = [on_scores(0 * X.a, seed).candidates["stability"].max() for seed in range(8)]
    assert np.median(best) < CUTOFF


def test_a_rule_is_not_stable_for_overlapping_a_strong_one():
    found = on_scores(3 * X.a * X.b).candidates.set_index("rule")["stability"]
    assert found["a = 1 & b = 1"] == 1
    assert found["a = 1 & b = 0"] < CUTOFF


@pytest.mark.parametrize("search", ["split", "all"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_printed_stability_is_the_rules_own_peak(search, seed):
    data = cb.datasets.simulate("thresholds", effect=0.6, rows=1000, random_state=seed).data
    result = fit(data, settings={"search": search})
    table, paths = result.summary(pruned=False).iloc[2:], result._found.discovered.paths
    assert len(table)
    assert table["stability"].tolist() == [np.max(paths.get(rule, 0)) for rule in table.index]
