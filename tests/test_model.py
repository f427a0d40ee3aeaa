import gc
import subprocess
import sys
import weakref

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import cre_bayes as cb
from cre_bayes.scores.bart.compat import arviz
from tests.helpers import ROLES, SHRUNK, SPLIT, TRUE_RULES, fit, model, quick_bcf, texts

COLUMNS = ["estimate", "std_error", "lower", "upper", "p_value", "share", "stability", *SHRUNK]


def test_the_summary_has_one_shape_for_any_number_of_rules(result, no_rules):
    assert list(result.summary().index) == ["ATE", "baseline", *map(str, result.rules)]
    assert list(no_rules.summary().index) == ["ATE", "baseline"]
    assert list(result.summary()) == list(no_rules.summary("sandwich", pruned=False)) == COLUMNS
    assert list(no_rules.subgroups()) == list(result.subgroups())


def test_no_rule_is_a_normal_result(no_rules):
    ate, rows = no_rules.summary().loc["ATE"], pd.DataFrame(index=["p", "q"])
    assert "No rule was found" in str(no_rules)
    assert no_rules.predict(rows).tolist() == pytest.approx([ate["estimate"]] * 2)
    assert no_rules.predict_interval(rows)["lower"].tolist() == pytest.approx([ate["lower"]] * 2)
    assert len(no_rules.sensitivity([1, 2]).table) == 2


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


def test_one_seed_fixes_everything_whatever_n_jobs(study, result):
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


def test_predictions_need_only_the_rules_columns_in_any_order(study, result):
    used = sorted({name for rule in result.rules for name in rule.variables}, reverse=True)
    table = result.predict_interval(study.data[used].astype(float))
    np.testing.assert_allclose(table["estimate"], result.predict(study.data))
    assert ((table["lower"] < table["estimate"]) & (table["estimate"] < table["upper"])).all()
    assert cb.datasets.score_effects(table["estimate"], study.effect)["rmse"] < 0.3
    assert result.predict_interval(study.data.head(0)).shape == (0, 3)
    with pytest.raises(cb.DataError, match="'x1'"):
        result.predict(study.data.drop(columns="x1"))


def test_modifiers_limit_what_rules_mention(study):
    result = fit(study.data, modifiers=["x5", "x6", "x7"])
    assert {name for rule in result.discovered_rules for name in rule.variables} <= {
        "x5",
        "x6",
        "x7",
    }
    assert TRUE_RULES[1] in texts(result.rules)


def test_arviz_takes_idata_as_it_is(result, no_rules):
    alpha = result.idata.posterior["alpha"]
    assert alpha.sizes == {"chain": 2, "draw": 100, "rule": len(result.rules)}
    assert list(alpha["rule"].to_numpy()) == list(map(str, result.rules))
    assert (
        result.idata.sample_stats["variable_inclusion"].sel(forest="effect", covariate="x5").mean()
        > 1
    )
    for each in (result, no_rules):
        assert {"ate", "sigma"} <= set(arviz().summary(each.idata).index)
        assert arviz().plot_trace(each.idata) is not None
        assert arviz().plot_forest(each.idata) is not None


def test_one_analysis_for_each_level(study):
    data = study.data.assign(site=np.where(study.data["x1"] == 1, "b", "a")).drop(columns="x1")
    results = model().fit_by(data, by="site", **ROLES)
    assert list(results) == ["a", "b"]
    assert ("b", "x2 = 1") in results.summary().index
    assert ("a", "x2 = 1") not in results.summary().index
    assert len(results.plot()) == 2


def test_every_level_is_checked_before_any_is_sampled(study, no_sampling):
    with pytest.raises(cb.DataError, match=r"site = b.*too few rows"):
        model().fit_by(study.data.assign(site=["a"] * 1990 + ["b"] * 10), by="site", **ROLES)


@pytest.mark.slow
def test_true_rules_recur_over_splits(study):
    repeats = model().repeat(study.data, splits=3, **ROLES)
    assert (repeats.rules.loc[TRUE_RULES, "frequency"] == 1).all()
    assert repeats.rules.loc[TRUE_RULES, "alpha"].tolist() == pytest.approx([-5, 5], abs=0.5)
    assert set(repeats.variables.index[:4]) == {"x1", "x2", "x5", "x6"}
    last = repeats.splits.iloc[-1]
    alone = fit(study.data, settings={"random_state": int(last["seed"])})
    assert alone.summary().loc["ATE", "estimate"] == last["ate"]
    assert "3 of 3 splits" in str(repeats)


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


def test_a_fit_holds_on_to_no_model_or_chain(study, monkeypatch):
    from cre_bayes.scores.bart import model, run

    built = []

    def watching(function):
        def watched(*given):
            found = function(*given)
            built.append(weakref.ref(found[0] if isinstance(found, tuple) else found))
            return found

        return watched

    monkeypatch.setattr(model, "build_model", watching(model.build_model))
    monkeypatch.setattr(run, "_extend", watching(run._extend))
    fit(study.data.head(300), quick_bcf(draws=10), SPLIT)
    gc.collect()
    assert [each() for each in built] == [None] * 6  # in each half, a model and two chains


def test_importing_loads_nothing_heavy():
    script = "import sys, cre_bayes as cb; cb.CausalRuleEnsemble; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not {"pymc", "xgboost", "matplotlib", "arviz"} & set(loaded.stdout.split())
