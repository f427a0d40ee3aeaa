"""The estimator's settings: the search, the seed, and scikit-learn's habits."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import cre_bayes as cb
from tests.helpers import ROLES, SPLIT, TRUE_RULES, fit, quick_bcf, texts


def test_the_split_is_stratified_and_discovery_never_sees_the_other_half(study, result):
    held_out = result.scores()["half"] == "inference"
    assert (held_out.groupby(study.data["z"]).mean() - 0.5).abs().max() < 0.002
    noise = np.random.default_rng(0).normal(0, 50, 2000)
    changed = fit(study.data.assign(y=study.data["y"].mask(held_out, noise)), quick_bcf(), SPLIT)
    assert changed.discovered_rules == result.discovered_rules
    pair = [
        each.candidates.set_index("rule")["stability"].sort_index() for each in (changed, result)
    ]
    pd.testing.assert_series_equal(*pair, check_exact=True)


def test_one_seed_fixes_everything_whatever_n_jobs(study, result, unshared):
    state = np.random.get_state()[1].copy()
    again = fit(study.data, quick_bcf(), SPLIT | {"n_jobs": 1})
    pd.testing.assert_frame_equal(again.summary(), result.summary(), check_exact=True)
    np.testing.assert_array_equal(np.random.get_state()[1], state)
    unseeded = fit(study.data, settings=SPLIT | {"random_state": None})
    repeated = fit(study.data, settings=SPLIT | {"random_state": unseeded.settings["seed"]})
    pd.testing.assert_frame_equal(repeated.summary(), unseeded.summary(), check_exact=True)
    assert not unseeded.summary().equals(fit(study.data, settings=SPLIT).summary())


def test_every_row_is_searched_unless_the_split_is_asked_for(study):
    data = study.data.head(300)
    assert fit(data).settings["search"] == "all"
    split = fit(data, settings={"discovery_share": 0.3})
    assert split.settings["search"] == "split"
    assert (split.scores()["half"] == "discovery").mean() == pytest.approx(0.3, abs=0.01)
    repeats = cb.CausalRuleEnsemble("t", max_depth=1, random_state=0, progressbar=False).repeat(
        data, outcome="y", treatment="z", splits=2
    )
    first = fit(
        data, settings=SPLIT | {"max_depth": 1, "random_state": int(repeats.splits["seed"][0])}
    )
    assert len(first.rules) == repeats.splits["rules"][0]


def test_modifiers_limit_what_rules_mention(study):
    result = fit(study.data, modifiers=["x5", "x6", "x7"])
    assert {name for rule in result.discovered_rules for name in rule.variables} <= {
        "x5",
        "x6",
        "x7",
    }
    assert TRUE_RULES[1] in texts(result.rules)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"learner": "forest"}, "'bcf', 'bart'"),
        ({"learner": cb.BCF(sampler="nuts")}, "'auto', 'backfit', 'pgbart'"),
        ({"learner": cb.BCF(draws=0)}, "draws"),
        ({"max_depth": 7}, "max_depth"),
        ({"discovery_share": 1}, "discovery_share"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_settings_list_the_choices(study, no_sampling, settings, message):
    stored = clone(cb.CausalRuleEnsemble(**settings))
    with pytest.raises(ValueError, match=message):
        stored.fit(study.data, **ROLES)


def test_nested_settings_can_be_set():
    model = cb.CausalRuleEnsemble().set_params(discovery__cutoff=0.8, learner__chains=2)
    settings = clone(model).get_params()
    assert (settings["discovery__cutoff"], settings["learner__chains"]) == (0.8, 2)
    assert model.set_params(discovery__pfer=1).discovery == cb.Discovery(cutoff=0.8, pfer=1)
    with pytest.raises(ValueError, match=r"'cutoff'.*got 'cut'"):
        model.set_params(discovery__cut=0.8)
