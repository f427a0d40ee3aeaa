"""The pointwise log-likelihood of an outcome model."""

import arviz as az
import numpy as np
import pytest
from scipy import stats

import cre_bayes as cb
from tests.helpers import QUIET, ROLES, covariates, quick_bcf, trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = covariates(1_500)[0]
EFFECT = -0.5 + 1.5 * X.a + 0.5 * X.u
DATA = trial(X, EFFECT)


def test_arviz_compares_outcome_models():
    settings = {"chains": 2, "tune": 50, "draws": 100}
    data = trial(covariates(2_300)[0], 1)
    fits = [each(**settings).estimate(data, **ROLES, **QUIET) for each in (cb.BCF, cb.CausalBART)]
    first, second = (each.idata for each in fits)
    units = first.observed_data["unit"].values
    assert len(units) == 2_000 and (units == second.observed_data["unit"].values).all()
    expected = stats.norm.logpdf(
        data.y[units],
        fits[0].fitted_draws.values[..., units],
        first.posterior["sigma"].values[..., None],
    )
    np.testing.assert_allclose(first.log_likelihood["outcome"], expected)
    assert len(az.compare({"bcf": first, "bart": second})) == 2


@pytest.mark.parametrize("outcome", ["binary", "count", "time"])
def test_other_outcomes_have_a_likelihood_near_the_true_one(outcome):
    rng = np.random.default_rng(1)
    if outcome == "binary":
        truth, roles = stats.bernoulli(0.3 + 0.4 * X.a), {}
    elif outcome == "count":
        truth, roles = stats.poisson(2 * (1 + X.a)), {"exposure": "t"}
    else:
        truth, roles = stats.lognorm(0.7, scale=np.exp(X.a)), {"event": "t", "horizon": 3}
    y = truth.rvs(random_state=rng)
    data = DATA.assign(y=y, t=2 if outcome == "count" else 1)
    expected = (
        np.where(y < 3, truth.logpdf(y), truth.logsf(3)) if outcome == "time" else truth.logpmf(y)
    )
    ours = quick_bcf().estimate(data, **ROLES, **roles, **QUIET).idata.log_likelihood["outcome"]
    assert float(ours.mean()) == pytest.approx(expected.mean(), abs=0.02)
