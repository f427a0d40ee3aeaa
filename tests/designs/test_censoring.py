"""Censoring beside weights, gaps and named subgroups."""

import numpy as np
import pytest

import cre_bayes as cb
from benchmarks.designs.faults import late_entrants
from tests.helpers import covariates, fit, near


def test_censoring_honours_weights_that_undo_a_sampling_of_cases():
    x, rng = covariates(30_000)
    z, time = rng.integers(0, 2, len(x)), rng.exponential(12, len(x))
    lost = rng.exponential(np.where(z, 3, 15)).clip(max=6)
    kept = np.where(time <= lost, 0.7, 0.08)
    data = x[["a"]].assign(z=z, y=np.minimum(time, lost), died=time <= lost, w=1 / kept)
    result = fit(data[rng.random(len(x)) < kept], event="died", horizon=5, weights="w")
    assert near(result.summary().loc["ATE"], 0, within=0.1)
    assert result.summary().loc["ATE", "std_error"] < 0.05


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize("codes", [(False, True), (0, 1), ("no", "yes")])
def test_censored_rows_without_a_time_are_not_dropped(no_sampling, drop, codes):
    x, rng = covariates(300)
    died = rng.integers(0, 2, 300)
    data = x.assign(z=x.index % 2, y=np.where(died, rng.random(300), np.nan))
    with pytest.raises(cb.DataError, match="last seen"):
        fit(data.assign(died=np.take(codes, died)), event="died", horizon=0.5, drop_missing=drop)


def test_a_named_subgroup_that_is_not_followed_is_refused(no_sampling):
    table, roles = late_entrants(np.random.default_rng(0), True)
    with pytest.raises(cb.DataError, match=r"'late = True'.*followed to the horizon"):
        fit(table, **roles, subgroups=["late = True"])


def test_censoring_may_follow_a_stratum_that_only_the_weight_marks():
    x, rng = covariates(8_000)
    z, stratum = rng.integers(0, 2, (2, len(x)))
    time = rng.exponential(np.where(stratum, 3, 12))
    lost = rng.exponential(np.where(z * stratum, 2, 30))
    data = x[["a"]].assign(z=z, y=np.minimum(time, lost), died=time <= lost, w=1 + stratum)
    result = fit(data, event="died", horizon=4, weights="w")
    assert near(result.summary().loc["ATE"], 0, within=0.1)
