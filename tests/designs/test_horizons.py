"""Events at the horizon, and the horizons that are chosen for the user."""

import numpy as np
import pytest
from scipy.special import logit
from statsmodels.duration.survfunc import SurvfuncRight

import cre_bayes as cb
from tests.helpers import covariates, fit, near, quick_bcf, quick_fit

TRIAL = {"event": "e", "propensity": 0.5}
CONTRASTS = {
    "risk": lambda control, treated: treated - control,
    "ratio": lambda control, treated: treated / control,
    "odds": lambda control, treated: np.exp(logit(treated) - logit(control)),
}
pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")


def yearly(rows=2_000):
    """Events and censoring are both recorded in whole years, so many are tied."""
    x, rng = covariates(rows)
    z = np.arange(rows) % 2
    time, end = rng.geometric(np.where(z, 0.2, 0.3)), rng.geometric(0.25, rows).clip(max=8)
    return x[["b"]].assign(z=z, y=np.minimum(time, end), e=time <= end)


def kaplan_meier(table, times):
    curves = [SurvfuncRight(own.y, own.e) for _, own in table.groupby("z")]
    return np.array(
        [np.r_[1, c.surv_prob][np.searchsorted(c.surv_times, times, "right")] for c in curves]
    )


@pytest.mark.parametrize("horizon", [1, 3])
@pytest.mark.parametrize("scale", CONTRASTS)
def test_a_risk_holds_the_events_at_its_horizon(scale, horizon):
    table = yearly()
    truth = CONTRASTS[scale](*1 - kaplan_meier(table, horizon))
    row = fit(table, **TRIAL, scale=scale, horizon=horizon).summary().iloc[0]
    assert near(row, truth, within=0.006)


def test_bcf_learns_the_risk_by_a_horizon_at_which_events_are_tied():
    """A model that is censored at the horizon would miss those events: here, all of them."""
    table = yearly()
    result = fit(table, quick_bcf(), **TRIAL, scale="risk", horizon=1)
    truth = CONTRASTS["risk"](*1 - kaplan_meier(table, 1))
    assert near(result.summary().iloc[0], truth, within=0.006)
    # The scores would correct a wrong model, so look at its own predictions too.
    scores = result.scores()
    assert scores["effect"].mean() == pytest.approx(truth, abs=0.04)
    assert abs(scores["residual"].mean()) < 0.02


@pytest.mark.parametrize(("scale", "horizon"), [("risk", 1), ("risk", 3), ("hazard", 7)])
def test_curves_are_kaplan_and_meiers_when_events_and_censoring_are_tied(scale, horizon):
    table = yearly()
    curves = fit(table, **TRIAL, scale=scale, horizon=horizon)._found.breakdown.record["curves"][0]
    times = np.linspace(0, horizon, curves.shape[1]).round(9)
    np.testing.assert_allclose(curves, kaplan_meier(table, times), atol=0.004)


@pytest.mark.parametrize(
    ("scale", "horizon", "when"), [("difference", 1, "before"), ("risk", 0.9, "by")]
)
def test_a_horizon_that_leaves_nothing_to_measure_is_refused(scale, horizon, when):
    with pytest.raises(cb.DataError, match=f"No event in 'e' comes {when} the horizon"):
        fit(yearly(300), **TRIAL, scale=scale, horizon=horizon)


def followed(ends):
    x, rng = covariates(400)
    time = rng.exponential(2 * np.max(ends), 400)
    return x[["b"]].assign(z=x.index % 2, y=np.minimum(time, ends), e=time <= ends)


@pytest.mark.parametrize("end", [0.3, 1, 2, 5, 12, 365])
def test_the_end_of_a_study_is_not_rounded_down(end):
    assert (
        quick_fit(followed(end), **TRIAL, scale="hazard").by_risk().columns.name
        == f"risks by {end}"
    )
    with pytest.raises(cb.DataError, match=rf"horizon={end}\.$"):
        quick_fit(followed(end), **TRIAL)


def test_risks_are_by_when_a_quarter_is_left_and_the_advice_by_when_a_tenth_is():
    table = followed(1).assign(y=np.linspace(0, 10.1, 400))
    assert quick_fit(table, **TRIAL, scale="hazard").by_risk().columns.name == "risks by 7.5"
    with pytest.raises(cb.DataError, match=r"a tenth .* horizon=9\.$"):
        quick_fit(table, **TRIAL)
