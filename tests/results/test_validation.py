import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import cre_bayes as cb
from benchmarks.designs.indirect import instrument, panel
from tests.helpers import ROLES, covariates, fit, model, near, reloaded, texts, trial


def study(seed, a=2.0, b=2.0, rows=1_500):
    x = covariates(rows, seed)[0]
    return trial(x, a * x["a"] + b * x["b"], seed)


def verdicts(result):
    checks = result.checks().query("check == 'Replication'")
    return {row.detail.split()[2]: row.status for row in checks.itertuples()}


@pytest.fixture(scope="module")
def first():
    return fit(study(0), settings={"search": "all"})


def test_rules_are_measured_as_if_named_in_advance_also_after_loading(first, tmp_path):
    second = first.validate(new := study(1, b=0))
    assert texts(second.rules) == texts(first.rules) == ["a = 1", "b = 1"]
    assert verdicts(second) == {"a": "passed", "b": "attention"}
    assert near(second.summary().loc["a = 1"], 2, within=0.35) and near(
        second.summary().loc["b = 1"], 0, within=0.35
    )
    named = fit(new, subgroups=first.rules).prespecified("sandwich")
    pd.testing.assert_frame_equal(second.prespecified("sandwich"), named)
    assert str(reloaded(first, tmp_path).validate(new)) == str(second)
    assert str(reloaded(second, tmp_path)) == str(second)
    assert "Of the first study's 2 rules, 1 replicated" in str(second)


def test_one_figure_shows_both_studies(first, tmp_path):
    second = first.validate(study(1))
    labels = [each.get_text().strip() for each in second.plot().texts]
    assert labels.count("first study") == 5 and labels.count("a = 1") == 1
    second.report(tmp_path / "report.html")
    assert second.sensitivity([1]).table["least"].iloc[1] == pytest.approx(
        second.summary().iloc[2, 0]
    )


@pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")
def test_a_rule_that_the_new_rows_cannot_measure_is_named(first):
    second = first.validate(study(1).query("b == 1"))
    assert texts(second.rules) == ["a = 1"]
    assert "The rule b = 1 could not be measured" in str(second)


def test_a_small_study_does_not_count_against_a_rule(first):
    noisy = study(1, rows=100).assign(
        y=lambda t: t["y"] + np.random.default_rng(0).normal(0, 20, 100)
    )
    assert set(verdicts(first.validate(noisy)).values()) == {"note"}


def test_ones_own_model_is_asked_for_again():
    own = fit(study(0), cb.TLearner(Ridge()))
    assert "TLearner" in str(own.validate(study(1), learner=cb.TLearner(Ridge())))
    with pytest.warns(cb.DataWarning, match="Pass it as `learner`"):
        own.validate(study(1, rows=200))


@pytest.mark.parametrize("design", [instrument, panel])
def test_other_kinds(design):
    old, new = (design(np.random.default_rng(seed), 3_000, "rules") for seed in (0, 1))
    assert verdicts(old.fit(model(search="all")).validate(new.table)) == {"x3": "passed"}


def test_one_of_several_arms():
    old, new = (study(seed, b=0).assign(z=lambda t: t.z * (1 + t.index % 2)) for seed in (0, 1))
    second = model().fit_arms(old, **ROLES, control=0)[2].validate(new)
    assert verdicts(second) == {"a": "passed"} and "(2 against 0)" in str(second)
