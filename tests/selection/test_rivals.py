import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from cre_bayes.selection.discover import RIVAL_WEIGHT
from tests.helpers import SPLIT, fit, texts

X = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (2000, 4)), columns=list("abcd"))
TRUE, NEIGHBOUR = "a = 1 & b = 1", "a = 1 & c = 1"
AB, AC = X.a * X.b, X.a * X.c


def on_scores(scores, significance=0.05, **discovery):
    settings = SPLIT | {"discovery": cb.Discovery(**discovery), "significance": significance}
    return fit(X.assign(y=scores, z=X.index % 2), settings=settings, pseudo_outcome="y")


@pytest.fixture(scope="module")
def scores():
    """From each half's effects, scores whose noise has no part that any rule could explain."""
    noise = pd.Series(np.random.default_rng(1).standard_normal(len(X)))
    half = on_scores(noise).scores()["half"]
    noise -= noise.groupby([half, *(X[name] for name in X)]).transform("mean")
    return lambda first, second: noise + np.where(half == "discovery", first, second)


CLOSE_CALL = 0.19 * AB + 0.22 * AC


def test_the_inference_half_settles_a_close_call(scores):
    result = on_scores(scores(CLOSE_CALL, AB))
    assert str(result.discovered_rules[0]) == NEIGHBOUR
    assert texts(result.rules) == [TRUE]
    assert result.summary().loc[TRUE, "estimate"] == pytest.approx(1)
    assert result.summary().loc[TRUE, "stability"] >= 0.7
    assert result.candidates.set_index("rule").loc[NEIGHBOUR, "dropped_by"] == "significance"


@pytest.mark.parametrize("setting", [{"rivals": 0}, {"max_rules": 1}])
def test_settings_can_keep_rivals_out(scores, setting):
    assert texts(on_scores(scores(CLOSE_CALL, AB), **setting).discovered_rules) == [NEIGHBOUR]


def test_a_clear_winner_has_no_rival(scores):
    assert texts(on_scores(scores(AC, AB)).discovered_rules) == [NEIGHBOUR]


def test_a_rival_needs_stronger_evidence_than_the_rule_it_rivals(scores):
    weak = scores(CLOSE_CALL, 0.17 * AB)
    assert on_scores(weak).rules == []
    assert texts(on_scores(scores(AB, 0.17 * AB)).rules) == [TRUE]
    unfiltered = on_scores(weak, significance=1)
    assert unfiltered.rules == unfiltered.discovered_rules


def test_a_faint_modifier_is_not_lost_in_a_longer_rule(scores):
    result = on_scores(scores(0.12 * X.a + 0.16 * AC, 0.2 * X.a))
    assert str(result.discovered_rules[0]) == "a = 1"
    assert texts(result.rules) == ["a = 1"]


def test_a_rule_just_short_of_its_price_gets_its_chance(scores):
    further = (1 - X.c) * X.d
    result = on_scores(scores(AB + 0.18 * further, AB + further))
    assert texts(result.rules) == [TRUE, "c = 0 & d = 1"]
    assert result._found.discovered.weights == [1, RIVAL_WEIGHT]


def test_a_rule_is_not_confirmed_in_the_opposite_direction(scores):
    assert on_scores(scores(AB, -AB)).rules == []
