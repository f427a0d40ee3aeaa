import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from threadpoolctl import threadpool_limits

import cre_bayes as cb
from tests.helpers import QUIET, ROLES, TRUE_RULES, fit, near, quick_bcf, texts, trial

LEARNERS = [quick_bcf(), cb.CausalBART(chains=2, tune=50, draws=100), "aipw", "s", "t", "x"]


@pytest.mark.parametrize("learner", LEARNERS, ids=str)
@pytest.mark.slow
def test_each_learner_recovers_both_rules_despite_missing_covariates(study, learner):
    data = study.data.assign(x9=study.data["x9"].where(study.data.index % 3 > 0))
    result = fit(data, learner)
    assert set(TRUE_RULES) <= set(texts(result.rules))
    for rule, alpha in zip(TRUE_RULES, (-5, 5), strict=True):
        assert near(result.summary().loc[rule], alpha, within=0.5)


def test_an_estimate_keeps_the_index_and_predicts_new_rows(study):
    data = study.data.iloc[:600].set_axis([f"row {i}" for i in range(600)])
    found = quick_bcf().estimate(data, **ROLES, **QUIET)
    assert found.draws.sizes == {"chain": 2, "draw": 100, "unit": 600}
    assert list(found.cate.index) == list(found.draws["unit"]) == list(data.index)
    np.testing.assert_allclose(found.draws.mean(["chain", "draw"]), found.cate, atol=1e-9)
    with threadpool_limits(2):  # threaded linear algebra would round otherwise than the fit did
        np.testing.assert_allclose(found.predict(data), found.cate, atol=1e-9)
    new = study.data.iloc[600:].drop(columns=["y", "z"])
    assert cb.datasets.score_effects(found.predict(new), study.effect[600:])["rmse"] < 0.7
    assert abs(found.idata.posterior["sigma"].mean() - 1) < 0.15


def test_probit_effects_are_risk_differences():
    study = cb.datasets.simulate(effect=3, binary_outcome=True, random_state=0)
    cate = quick_bcf().estimate(study.data, **ROLES, **QUIET).cate
    assert cb.datasets.score_effects(cate, study.effect)["rmse"] < 0.12


def test_trees_split_on_sets_of_levels_and_on_missingness():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"g": rng.integers(0, 70, 3000).astype(str), "m": rng.normal(size=3000)})
    x["g"], x["m"] = x["g"].astype("category"), x["m"].mask(rng.random(3000) < 0.3)
    effect = 2.0 * x["g"].str.endswith(("1", "4", "7")) + 2 * x["m"].isna()
    cate = quick_bcf().estimate(trial(x, effect, noise=0.5), **ROLES, propensity=0.5, **QUIET).cate
    assert cb.datasets.score_effects(cate, effect)["rmse"] < 0.35


@pytest.mark.parametrize("kind", [cb.TLearner, cb.XLearner])
def test_linear_models_recover_a_linear_effect_exactly(kind):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    extra = {"effect_model": LinearRegression()} if kind is cb.XLearner else {}
    found = kind(LinearRegression(), **extra).estimate(
        trial(x, 1 + 2 * x.a, noise=0), **ROLES, **QUIET
    )
    np.testing.assert_allclose(found.cate, 1 + 2 * x.a, atol=1e-4)
    assert found.draws is None


def test_cross_fitting_never_shows_a_model_the_row_that_it_predicts():
    x = pd.DataFrame({"a": np.random.default_rng(0).normal(size=400)})
    residual = fit(trial(x, 0), cb.TLearner(KNeighborsRegressor(1))).scores()["residual"]
    assert residual.abs().min() > 0
    assert residual.var() > 1.5


@pytest.mark.parametrize(
    "classifier", [None, RandomForestClassifier(10)], ids=["default", "forest"]
)
def test_propensity_scores_stay_sane_on_few_rows_of_noise(classifier):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(250, 12))).add_prefix("x")
    found = cb.TLearner(propensity_model=classifier).estimate(trial(x, 0), **ROLES, **QUIET)
    assert np.abs(found.propensity - 0.5).mean() < 0.08


def test_propensity_scores_track_the_truth(study):
    found = cb.TLearner().estimate(study.data, **ROLES, **QUIET)
    assert np.abs(found.propensity - study.propensity).mean() < 0.05


class Nothing(cb.Learner):
    def potential_outcomes(self, x, treatment, outcome, weight, new_x, seed):
        return np.zeros(len(new_x)), np.zeros(len(new_x))


def test_an_own_learner_that_predicts_nothing_gives_inverse_probability_weighting(study):
    data = study.data.assign(e=study.propensity)
    result = fit(data, "t", {"inference_learner": Nothing()}, propensity="e")
    held_out = result.scores().query("half == 'inference'")["weighted_score"]
    weighted = data["y"] * (data["z"] / data["e"] - (1 - data["z"]) / (1 - data["e"]))
    np.testing.assert_allclose(held_out, weighted[held_out.index])
    assert "TLearner for discovery, and Nothing for inference" in " ".join(str(result).split())


def test_heavy_tails_leave_the_scores_true_to_the_outcomes():
    rng = np.random.default_rng(0)
    x = pd.DataFrame({"a": rng.normal(size=1500)})
    data = trial(x, 1, noise=0)
    data["y"] += np.exp(x.a) * rng.lognormal(0, 1, 1500)
    result = fit(data, quick_bcf(), propensity=0.5)
    assert result.scores()["residual"].max() > 0.7 * data["y"].max()
    assert near(result.summary().loc["ATE"], 1, within=0.62)


def test_one_far_outcome_is_not_taken_for_that_rows_effect():
    """The covariates spread the outcomes so widely that only the residuals have heavy tails."""
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((1500, 3)), columns=list("abc"))
    data = trial(x, 1.0, noise=0.3)
    data["y"] += 8 * x["a"] + 40 * (x["b"] == x["b"].max())
    found = cb.BCF(chains=2, thin=2, draws=100, trees=120).estimate(
        data, outcome="y", treatment="z", propensity=0.5, random_state=0, progressbar=False
    )
    assert np.abs(found.cate - 1).max() < 1


def test_trees_do_not_absorb_the_outcomes_of_heavily_weighted_rows():
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((800, 3)), columns=list("abc"))
    heavy = x.index % 40 == 0
    data = trial(x, 0.0, noise=0.5).assign(w=np.where(heavy, 100, 1))
    data["y"] += heavy * data["z"]
    with pytest.warns(cb.OverlapWarning, match="survey weights in column 'w'"):
        scores = fit(data, quick_bcf(), weights="w", propensity=0.5).scores()
    own = heavy & (data["z"] == 1)
    assert scores["residual"][own].mean() == pytest.approx(data["y"][own].mean(), rel=0.15)


def test_the_tabulated_probit_link_is_the_normal_distribution_function():
    from scipy.special import ndtr

    from cre_bayes.scores.models.link import Link

    x = np.random.default_rng(0).normal(0, 4, (50, 400))
    np.testing.assert_allclose(Link("probit", 0, 1).expected(x, None), ndtr(x), atol=1e-7)
