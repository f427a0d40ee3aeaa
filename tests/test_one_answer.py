"""One table gives one answer, and spends none of its precision on the way."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import expit

import cre_bayes as cb
from cre_bayes.inference.bootstrap import counted_once
from tests.helpers import ROLES, covariates, fit, model, quick_bcf

X, RNG = covariates(800)
Z = RNG.binomial(1, expit(X["u"] + X["a"] - 0.5))
DATA = X.assign(z=Z, y=X["u"] + Z * (1 + 2 * X["a"]) + RNG.normal(size=800))
KINDS = {
    "two arms": (DATA, {}),
    "dose": (DATA.assign(z=Z + RNG.normal(size=800)), {"continuous": True}),
    "survival": (
        DATA.assign(y=np.exp(DATA["y"] / 3), event=RNG.random(800) < 0.7),
        {"event": "event", "horizon": 2},
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_moves_no_score_of_a_learner_that_does_not_sample(kind):
    data, roles = KINDS[kind]
    first, second = (
        fit(data, settings={"search": search, "random_state": seed}, **roles).scores()
        for seed, search in enumerate(["split", "all"])
    )
    pd.testing.assert_frame_equal(first.drop(columns="half"), second.drop(columns="half"))


def test_the_seed_moves_no_arms_estimate():
    data = DATA.assign(z=Z * (1 + X.index % 2))
    first, second = (
        model(random_state=seed).fit_arms(data, **ROLES, control=0).summary(interval="sandwich")
        for seed in (0, 1)
    )
    columns = ["estimate", "std_error"]
    pd.testing.assert_frame_equal(*(each.xs("ATE", level=1)[columns] for each in (first, second)))


def test_only_the_chains_move_a_bayesian_answer():
    fits = [fit(DATA, quick_bcf(), {"search": "all", "random_state": seed}) for seed in range(4)]
    ate = pd.DataFrame([each.summary().loc["ATE"] for each in fits])
    assert ate["estimate"].std() < 0.005
    assert {tuple(map(str, each.rules)) for each in fits} == {("a = 1",)}


def test_searching_every_row_samples_one_model():
    result = fit(DATA, quick_bcf(), {"search": "all"})
    assert list(result.diagnostics().index.unique("half")) == ["inference"]
    assert set(result.scores()["half"]) == {"discovery", "inference"}


def test_another_learner_may_propose_the_rules():
    both = fit(DATA, quick_bcf(), {"search": "all", "inference_learner": "t"})
    assert both.scores().equals(fit(DATA, "t", {"search": "all"}).scores())
    assert set(both.diagnostics().index.get_level_values("half")) == {"discovery"}


@pytest.mark.parametrize(("bend", "most"), [(0, 1.02), (3, 0.8)])
def test_a_trial_is_as_sharp_as_ancova_where_that_is_right_and_sharper_where_not(bend, most):
    ratios = []
    for seed in range(3):
        x, rng = covariates(600, seed)
        z = rng.integers(0, 2, 600)
        y = x["u"] + x["a"] + bend * np.abs(2 * x["v"]) + z + rng.normal(size=600)
        ancova = sm.OLS(y, sm.add_constant(x.assign(z=z))).fit(cov_type="HC3").bse["z"]
        ours = fit(x.assign(z=z, y=y), quick_bcf(), {"search": "all"}, propensity=0.5).summary()
        ratios.append(ours.loc["ATE", "std_error"] / ancova)
    assert 0.3 < np.mean(ratios) < most


@pytest.mark.parametrize(("drawn", "variance"), [(0.5, 1), (0, 0.75), (2, 4.75)])
def test_the_draws_replace_what_the_bootstrap_holds_of_the_outcome_model(drawn, variance):
    reweighted, by_draw, by_chance = np.random.default_rng(0).normal(size=(3, 200_000, 1))
    versions = [reweighted, reweighted + drawn * by_draw, reweighted + 0.5 * by_chance]
    assert counted_once(versions).var() == pytest.approx(variance, rel=0.02)


@pytest.mark.parametrize("search", ["split", "all"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_printed_stability_is_the_rules_own_peak(search, seed):
    data = cb.datasets.simulate("thresholds", effect=0.6, rows=1000, random_state=seed).data
    result = fit(data, settings={"search": search})
    table, paths = result.summary(pruned=False).iloc[2:], result._found.discovered.paths
    assert len(table)
    assert table["stability"].tolist() == [np.max(paths.get(rule, 0)) for rule in table.index]
