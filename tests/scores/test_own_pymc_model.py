"""A user's PyMC model as the learner."""

import numpy as np
import pandas as pd
import pymc as pm
import pymc_bart as pmb
import pytest
from scipy import stats
from sklearn.base import clone

import cre_bayes as cb
from cre_bayes.scores.bart import compat
from tests.helpers import QUIET, ROLES, SPLIT, covariates, fit, near, reloaded, texts, trial

X = covariates(400)[0]
DATA = trial(X, 1 + 2 * X["a"]).eval("y = y + 2 * u").set_axis(np.arange(400)[::-1] + 1_000)
# Uncompiled, since compiling takes far longer than sampling so small a model.
SHORT = {"chains": 2, "tune": 60, "draws": 60, "compile_kwargs": {"mode": compat.uncompiled()}}


def line(rows, arms=("control", "treated")):
    design = np.column_stack([np.ones(len(rows)), rows[["a", "u"]]])
    with pm.Model(coords={"term": ["level", "a", "u"]}) as model:
        control = pm.math.dot(design, pm.Normal("beta", 0, 10, dims="term"))
        effect = pm.math.dot(design, pm.Normal("alpha", 0, 10, dims="term"))
        for name, values in zip(arms, (control, control + effect), strict=False):
            pm.Deterministic(name, values)
        mean = control + rows["z"].to_numpy() * effect
        pm.Normal("y", (mean - 1) / 4, 1 / 4, observed=(rows["y"] - 1) / 4)  # in units of its own
    return model


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    fitted = fit(DATA, cb.PyMCLearner(line, **SHORT), propensity=0.5)
    return reloaded(fitted, tmp_path_factory.mktemp("saved"))


def test_a_model_gives_rules_and_keeps_its_own_parameters(result):
    assert texts(result.rules) == ["a = 1"]
    assert near(result.summary().loc["a = 1"], 2, within=0.5)
    design = np.column_stack([np.ones(400), DATA[["a", "u"]]])
    exact = np.linalg.lstsq(np.hstack([design, design * DATA[["z"]].to_numpy()]), DATA["y"])[0]
    drawn = result.idata["model"]["alpha"].sel(term=["level", "a", "u"])
    np.testing.assert_allclose(drawn.mean(["chain", "draw"]), exact[3:], atol=0.1)


def test_the_likelihood_is_the_models_own_in_the_tables_order(result):
    idata = result.idata
    first = idata["model"].isel(chain=0, draw=0)
    design = np.column_stack([np.ones(400), DATA[["a", "u"]]])
    mean = design @ first["beta"].values + DATA["z"] * (design @ first["alpha"].values)
    np.testing.assert_array_equal(idata["observed_data"]["outcome"], DATA["y"])
    own = idata["log_likelihood"]["outcome"][0, 0]
    np.testing.assert_allclose(own, stats.norm.logpdf(DATA["y"], mean), rtol=1e-5)
    assert result.plot("ppc").axes


def test_a_shared_file_has_no_vector_of_parameters(result, tmp_path):
    result.save(tmp_path / "shared.cre", rows=False)
    assert not hasattr(cb.load(tmp_path / "shared.cre").idata, "model")


WRONG = {
    "no Deterministic 'treated'": lambda rows: line(rows, ["control"]),
    "return model": lambda rows: None,
    "one value for each of the 400 rows": lambda rows: line(rows.head(300)),
    "rows in another order": lambda rows: line(rows.sort_values("u")),
}


@pytest.mark.parametrize("message", WRONG)
def test_a_wrong_model_is_refused_before_it_is_sampled(message, monkeypatch):
    monkeypatch.setattr(pm, "sample", lambda **_: pytest.fail("it was sampled"))
    with pytest.raises((TypeError, ValueError), match=message):
        fit(DATA, cb.PyMCLearner(WRONG[message]), propensity=0.5)


def test_a_missing_covariate_is_named():
    with pytest.raises(cb.DataError, match="columns have missing values: 'u'"):
        fit(DATA.assign(u=DATA["u"].mask(DATA["v"] > 0.9)), cb.PyMCLearner(line), propensity=0.5)


def test_options_for_pymc_are_settings_too():
    learner = clone(cb.PyMCLearner(line, target_accept=0.9)).set_params(cores=2, draws=7)
    assert (learner.options, learner.draws) == ({"target_accept": 0.9, "cores": 2}, 7)


@pytest.mark.slow
def test_under_the_split_the_model_is_built_again_for_one_half():
    seen = []
    learner = cb.PyMCLearner(lambda rows: seen.append(rows) or line(rows), **SHORT)
    result = fit(DATA, learner, SPLIT, propensity=0.5)
    pd.testing.assert_frame_equal(seen[0], DATA)
    pd.testing.assert_frame_equal(seen[1], DATA[result.scores()["half"].to_numpy() == "discovery"])


@pytest.mark.slow
def test_a_student_t_forest_ignores_outliers_that_a_normal_one_follows():
    rng = np.random.default_rng(0)
    data = DATA.assign(y=DATA["y"] + 40 * (rng.random(400) < 0.03))

    def forests(rows, likelihood):
        x, y = rows[["a", "u"]].to_numpy(), rows["y"].to_numpy()
        with pm.Model() as model:
            control = pm.Deterministic("control", pmb.BART("mu", x, y, m=10))
            effect = pmb.BART("tau", x, y - y.mean(), m=5)
            pm.Deterministic("treated", control + effect)
            mean = control + rows["z"].to_numpy() * effect
            likelihood("y", mu=mean, sigma=pm.HalfNormal("sigma", 5), observed=y)
        return model

    def error(likelihood):
        learner = cb.PyMCLearner(
            lambda rows: forests(rows, likelihood), chains=1, tune=100, draws=100
        )
        cate = learner.estimate(data, **ROLES, propensity=0.5, **QUIET).cate
        return np.sqrt(np.mean((cate - 1 - 2 * data["a"]) ** 2))

    robust = error(lambda *name, **given: pm.StudentT(*name, nu=3, **given))
    assert robust < 0.35 < error(pm.Normal)
