"""What a policy's printout leads with."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor

import cre_bayes as cb
from tests.helpers import ROLES, covariates, model, quick_model, trial

pytestmark = pytest.mark.filterwarnings(
    "ignore::cre_bayes.DataWarning", "ignore::cre_bayes.OverlapWarning"
)


def test_a_policy_that_loses_on_held_out_rows_says_so_first():
    lost = 0
    for seed in range(6):
        x = covariates(800, seed)[0]
        policy = model().fit_policy(trial(x, 0.5 + 0.6 * x.u, seed), **ROLES, propensity=0.5)
        loses = bool(policy.rules) and policy.summary().loc["over everyone", "estimate"] <= 0
        assert str(policy).split("\n\n")[1].startswith("On held-out rows") == loses
        lost += loses
    assert lost


def test_a_budget_is_compared_with_treating_as_many_at_random():
    x = covariates(1_500)[0][["a", "b"]]
    data = trial(x, 3 + 2 * x.a)
    useless = cb.TLearner(DummyRegressor(strategy="constant", constant=0))
    policy = model(useless, max_depth=1).fit_policy(data, **ROLES, propensity=0.5, budget=0.6)
    treated = policy.predict(data)
    assert (treated == (x.a == 1)).all()

    # The gain is the covariance of being chosen with the effect.
    scores = data.y * (4 * data.z - 2)
    products = (treated - treated.mean()) * (scores - scores.mean())
    for interval, within in (("sandwich", 0.005), ("posterior", 0.05)):
        row = policy.summary(interval).loc["over random"]
        assert row["estimate"] == pytest.approx(products.mean())
        assert row["std_error"] == pytest.approx(products.sem(), rel=within)
    assert row["share"] == pytest.approx(2 * treated.var(ddof=0))
    assert "Over treating the same share at random" in " ".join(str(policy).split())
    assert len(policy.plot().get_yticklabels()) == 3


def test_a_policy_for_a_risk_names_the_event():
    x, rng = covariates(300)
    time = rng.exponential(1, len(x))
    data = trial(x, 0).assign(y=np.minimum(time, 2), died=time < 2)
    policy = quick_model().fit_policy(data, **ROLES, event="died", scale="risk", horizon=1)
    assert str(policy).startswith("Whom to treat with z, to lower the risk of died")
