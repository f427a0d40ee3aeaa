import pytest

import cre_bayes as cb
from tests.helpers import fit, quick_bcf

pytestmark = pytest.mark.slow


def holds(result, value):
    ate = result.summary().loc["ATE"]
    return ate["lower"] < value < ate["upper"]


def test_nhefs():
    assert holds(
        fit(cb.datasets.load_nhefs(), quick_bcf(), outcome="wt82_71", treatment="qsmk"), 3.44
    )


def test_nsw():
    assert holds(fit(cb.datasets.load_nsw(), quick_bcf(), outcome="re78", treatment="treat"), 1794)


def test_nsw_with_survey_controls_warns_and_estimates_the_effect_on_the_treated():
    with pytest.warns(cb.OverlapWarning):
        result = fit(
            cb.datasets.load_nsw("cps"),
            quick_bcf(),
            outcome="re78",
            treatment="treat",
            target="att",
        )
    assert holds(result, 1794)


def test_mindsets_by_school(shared):
    assert holds(
        fit(shared("mindsets"), quick_bcf(), outcome="Y", treatment="Z", cluster="schoolid"), 0.247
    )


def test_hillstrom(shared):
    data = shared("hillstrom").query("segment != 'Mens E-Mail'")
    roles = {"outcome": "visit", "treatment": "segment", "treated": "Womens E-Mail"}
    covariates = [
        "recency",
        "history",
        "history_segment",
        "mens",
        "womens",
        "zip_code",
        "newbie",
        "channel",
    ]
    result = fit(data, quick_bcf(), covariates=covariates, **roles)
    assert any("womens" in rule.variables for rule in result.rules)
    assert holds(result, 0.045)


def test_the_heart_catheter_file_runs_as_it_is(shared):
    with pytest.warns(cb.DataWarning, match="'ptid' looks like an ID"):
        result = fit(shared("rhc"), quick_bcf(), outcome="death_d30", treatment="rhc")
    assert holds(result, 0.047)  # the published odds ratio of 1.24, at the controls' risk of 0.31


def test_a_constant_effect_in_acic_gives_no_rule(shared):
    data = shared("acic2016_outcomes").query("instance == 2")[["unit", "y", "z"]]
    data = data.merge(shared("acic2016_covariates")).drop(columns="unit")
    searched = fit(data, quick_bcf(), {"max_depth": 3, "search": "all"})
    assert searched.rules == []
    assert searched.heterogeneity.p_value > 0.05
    assert searched.rule_posterior().variables["probability"].max() < 0.5
    # One split in twenty may pass a false rule, so one seed cannot be held to none.
    splits = [fit(data, quick_bcf(), {"max_depth": 3, "random_state": seed}) for seed in range(3)]
    assert sum(bool(each.rules) for each in splits) <= 1
