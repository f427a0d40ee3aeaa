"""A `pseudo_outcome` is used as it is only if it has the noise that an unbiased score must."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.neighbors import KNeighborsRegressor

import cre_bayes as cb
from tests.helpers import covariates, fit, reloaded, trial


@pytest.fixture(scope="module")
def data():
    x, _ = covariates(800)
    return trial(x, 0.3).eval("y = y + 2 * u")


def arms(data, model):
    x = data[list("abuv")]
    return [model.fit(x[data.z == arm], data.y[data.z == arm]).predict(x) for arm in (0, 1)]


@pytest.mark.parametrize("kind", ["forest", "matched", "imputed"])
def test_predictions_propose_rules_but_do_not_test_them(data, kind, tmp_path):
    forest = RandomForestRegressor(30, min_samples_leaf=10, random_state=0)
    control, treated = arms(data, KNeighborsRegressor(1) if kind == "matched" else forest)
    tau = treated - control
    if kind == "imputed":
        tau = np.where(data.z, data.y - control, treated - data.y)
    given = data.assign(tau=tau)
    with pytest.warns(cb.DataWarning, match="'tau' has less noise than any unbiased score"):
        result = fit(given, pseudo_outcome="tau")
    own = fit(data)
    assert not result.rules
    pd.testing.assert_frame_equal(result.summary().iloc[:, :5], own.summary().iloc[:, :5])
    assert not result.candidates.equals(own.candidates)
    assert len(reloaded(result, tmp_path).measure(given, ["a = 1"])) == 1


def test_doubly_robust_scores_are_used_as_they_are(data):
    score = 0.3 + 4 * (data.z - 0.5) * (data.y - 2 * data.u - 0.3 * data.z)  # the least noise
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fit(data.assign(score=score), pseudo_outcome="score")
    assert result.summary()["estimate"].iloc[0] == pytest.approx(score.mean())
