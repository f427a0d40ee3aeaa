"""Several analyses from one call: by level, and over splits."""

import numpy as np
import pytest

import cre_bayes as cb
from tests.helpers import ROLES, SPLIT, TRUE_RULES, fit, model, quick_model


def test_one_analysis_for_each_level(study):
    data = study.data.assign(site=np.where(study.data["x1"] == 1, "b", "a")).drop(columns="x1")
    results = quick_model().fit_by(data, by="site", **ROLES)
    assert list(results) == ["a", "b"]
    assert ("b", "x2 = 1") in results.summary().index
    assert ("a", "x2 = 1") not in results.summary().index
    assert len(results.plot()) == 2


def test_every_level_is_checked_before_any_is_sampled(study, no_sampling):
    with pytest.raises(cb.DataError, match=r"site = b.*too few rows"):
        quick_model().fit_by(study.data.assign(site=["a"] * 1990 + ["b"] * 10), by="site", **ROLES)


@pytest.mark.slow
def test_true_rules_recur_over_splits(study):
    repeats = model().repeat(study.data, splits=3, **ROLES)
    assert (repeats.rules.loc[TRUE_RULES, "frequency"] == 1).all()
    assert repeats.rules.loc[TRUE_RULES, "alpha"].tolist() == pytest.approx([-5, 5], abs=0.5)
    assert set(repeats.variables.index[:4]) == {"x1", "x2", "x5", "x6"}
    last = repeats.splits.iloc[-1]
    alone = fit(study.data, settings=SPLIT | {"random_state": int(last["seed"])})
    assert alone.summary().loc["ATE", "estimate"] == last["ate"]
    assert "3 of 3 splits" in str(repeats)
