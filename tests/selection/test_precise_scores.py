"""Under weak overlap, rules are sought on the most precise scores and estimated for the target."""

import numpy as np
import pytest
from scipy.special import expit

from tests.helpers import ROLES, covariates, fit, quick_fit, quick_model, reloaded, texts, trial


def confounded(effect, seed=0):
    x, rng = covariates(3_000, seed)
    x["e"] = expit(7 * x["u"] / x["u"].abs().max() - 7 * np.mean(x["u"] / x["u"].abs().max()))
    x["e"] = x["e"].clip(0.01, 0.99)
    x["z"] = rng.binomial(1, x["e"])
    return x.assign(y=x["u"] + x["z"] * effect(x) + rng.normal(size=len(x)))


def test_a_rule_too_faint_for_the_targets_scores_is_found_and_sized_for_the_target(tmp_path):
    table = confounded(lambda x: 0.5 * x["a"])
    result = reloaded(quick_fit(table, propensity="e"), tmp_path)
    assert texts(result.rules) == ["a = 1"] and result.settings["searched_on"] == "overlap"
    by_side = result.scores()["weighted_score"].groupby(table["a"]).mean()
    alpha = result.summary().loc["a = 1"]
    assert alpha["estimate"] == pytest.approx(by_side[1] - by_side[0])
    assert alpha["lower"] < 0.5 < alpha["upper"]
    assert (alpha["lower"] > 0) == (alpha["p_value"] < 0.05)
    assert ("is clear among those" in " ".join(str(result).split())) == (alpha["lower"] < 0)
    assert "weighted the scores by overlap" in result.methods()


def test_a_constant_effect_seldom_gets_a_rule():
    found = [quick_fit(confounded(lambda x: 1, seed), propensity="e").rules for seed in range(10)]
    assert sum(map(bool, found)) <= 1


def test_tails_that_lack_an_arm_do_not_pass_for_heterogeneity():
    p_values = []
    for seed in range(6):
        x, rng = covariates(1_000, seed)
        x["u"] = rng.normal(size=len(x))
        x["z"] = rng.binomial(1, expit(2.2 * x["u"]))
        x["y"] = x["u"] + x["z"] + rng.normal(size=len(x))
        p_values.append(fit(x, settings={"max_depth": 1}).heterogeneity.p_value)
    assert min(p_values) > 0.01


def test_a_trial_is_searched_on_its_own_scores():
    x = covariates(400)[0]
    assert "searched_on" not in quick_fit(trial(x, x["a"]), propensity=0.5).settings


def test_several_randomised_arms_with_one_effect_get_no_rule():
    x, rng = covariates(600)
    x["z"] = rng.choice(list("cabde"), 600)
    x["y"] = x["u"] + (x["z"] != "c") + rng.normal(size=600)
    results = quick_model().fit_arms(x, **ROLES, control="c", propensity=0.2)
    assert not any(results[arm].rules or "searched_on" in results[arm].settings for arm in "abde")


def test_no_condition_stays_that_changes_almost_no_row():
    x = covariates(3_000)[0]
    x["rare"] = (np.arange(len(x)) % 50 == 0).astype(int)
    result = quick_fit(trial(x, 3 * x["a"] * (1 - x["rare"]), noise=0.3), propensity=0.5)
    assert "a = 1" in texts(result.rules) and max(map(len, result.rules)) == 1
