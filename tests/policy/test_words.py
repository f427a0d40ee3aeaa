"""What a policy's printout leads with."""

import pytest

from tests.helpers import ROLES, covariates, model, trial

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
