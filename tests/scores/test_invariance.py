"""Neither the seed nor a covariate's unit moves an answer."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from tests.helpers import ROLES, covariates, fit, model, quick_bcf


@pytest.mark.parametrize("factor", [1e40, 1e-40])
def test_a_covariates_unit_changes_nothing(factor):
    x, rng = covariates(600)
    z = rng.binomial(1, 0.5 + 0.3 * x["u"])
    table = x.assign(z=z, y=rng.normal(3 * x["u"] + z))
    first, second = (
        fit(each).summary().loc["ATE"] for each in (table, table.assign(u=factor * x.u))
    )
    assert abs(first["estimate"] - second["estimate"]) < 0.004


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
def test_the_seed_moves_no_score_of_a_learner_that_does_not_sample(kind, unshared):
    data, roles = KINDS[kind]
    first, second = (
        fit(data, settings={"search": search, "random_state": seed}, **roles).scores()
        for seed, search in enumerate(["split", "all"])
    )
    pd.testing.assert_frame_equal(first.drop(columns="half"), second.drop(columns="half"))


def test_the_seed_moves_no_arms_estimate(unshared):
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
