import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import expit
from statsmodels.duration.survfunc import SurvfuncRight

from cre_bayes._utils.parallel import Runner
from cre_bayes.scores.bart import run
from cre_bayes.scores.bart.spec import ForestSpec, LinearSpec, ModelSpec, Schedule
from cre_bayes.scores.models.link import restricted_mean
from tests.helpers import QUIET, ROLES, covariates, fit, near, quick_bcf, reloaded, texts

TIMES = {"event": "died", "horizon": 2}


def cohort(rows=4_000, censoring=0.3, confounded=True):
    """Exponential times, with more censoring among the frail and the treated."""
    x, rng = covariates(rows)
    z = rng.binomial(1, expit(x["u"] * confounded))
    rates = [0.6 * np.exp(0.9 * x["u"] - 1.3 * arm * x["a"]) for arm in (0, 1)]
    time = rng.exponential(1 / np.where(z, rates[1], rates[0]))
    lost = rng.exponential(np.exp(-confounded * (1.2 * x["u"] + 0.5 * z))) / max(censoring, 1e-12)
    control, treated = (-np.expm1(-2 * rate) / rate for rate in rates)
    return x.assign(z=z, y=np.minimum(time, lost), died=time <= lost), treated - control, rates


@pytest.mark.parametrize("learner", ["t", quick_bcf()], ids=["t", "bcf"])
def test_effects_and_curves_survive_informative_censoring(learner, tmp_path):
    data, effect, rates = cohort(12_000)
    result = reloaded(fit(data, learner, modifiers=["a", "b"], **TIMES), tmp_path)
    assert texts(result.rules) == ["a = 1"]
    assert near(result.summary().loc["ATE"], effect.mean(), within=0.05)
    assert near(result.summary().loc["a = 1"], effect[data["a"] == 1].mean(), within=0.14)
    assert result.scores()["effect"].corr(effect) > 0.8
    inside, outside = result.plot("survival")[0]
    for panel, side in ((inside, 1), (outside, 0)):
        for line, rate in zip(panel.lines, rates[::-1], strict=True):
            times, curve = line.get_data()
            truth = np.exp(-np.outer(times, rate[data["a"] == side])).mean(axis=1)
            np.testing.assert_allclose(curve, truth, atol=0.05)
    assert (
        f"{(data.eval('y >= 2 & z == 1')).sum():,} treated"
        in result.checks().set_index("check").loc["Follow-up", "detail"]
    )


def test_without_censoring_it_is_the_fit_of_the_capped_time():
    data = cohort(1_000, censoring=0)[0]
    capped = fit(data.drop(columns="died").assign(y=data["y"].clip(upper=2)))
    pd.testing.assert_frame_equal(fit(data, **TIMES).summary(), capped.summary())


@pytest.mark.parametrize("coarse", [False, True])
def test_in_a_trial_it_is_the_gap_between_kaplan_meier_areas(coarse):
    data = cohort(confounded=False)[0][["b", "z", "y", "died"]]
    data["y"] = np.ceil(2 * data["y"]) / 2 if coarse else data["y"]

    def area(arm):
        curve = SurvfuncRight(arm["y"], arm["died"])
        return np.diff(np.r_[0, curve.surv_times.clip(max=2), 2]) @ np.r_[1, curve.surv_prob]

    row = fit(data, propensity=0.5, **TIMES).summary().loc["ATE"]
    assert near(row, area(data[data["z"] == 1]) - area(data[data["z"] == 0]), within=0.0059)


def test_durations_are_days():
    data = cohort(400)[0]
    spans = data.assign(y=pd.to_timedelta(data["y"], unit="D"))
    found = fit(spans, event="died", horizon=pd.Timedelta(hours=48)).summary()
    days = data.assign(y=spans["y"] / pd.Timedelta(days=1))  # a duration is rounded to a tick
    pd.testing.assert_frame_equal(found, fit(days, **TIMES).summary(), atol=1e-9)


def test_the_restricted_mean_of_a_log_normal_is_its_curves_area():
    for mean, sigma in ((0.0, 1.0), (-2.0, 0.3), (3.0, 2.5), (9.0, 1.0)):
        area = integrate.quad(stats.lognorm(sigma, scale=np.exp(mean)).sf, 0, 2)[0]
        assert restricted_mean(np.array([mean]), sigma, 2) == pytest.approx(area, abs=1e-4)


def test_backfitting_recovers_a_censored_normal():
    rng = np.random.default_rng(0)
    flag, upper = rng.integers(0, 2, (3_000, 1)) * 1.0, rng.normal(0.5, 0.5, 3_000)
    seen = np.minimum(rng.normal(flag[:, 0], 0.8), upper)
    forest = ForestSpec("f", flag, np.array([True]), 5, 0.95, 2.0, 0.0, 1.0)
    spec = ModelSpec(
        "gaussian", [forest], LinearSpec(flag[:, :0], [], []), seen, np.ones(3_000), upper=upper
    )
    (chain,) = next(run.run_chains(spec, Schedule("backfit", 100, 200, 2), [0], Runner()))
    stored = chain.forests["f"]
    means = stored.predict(stored.binning.apply(np.array([[0.0], [1.0]])), np.arange(200))
    np.testing.assert_allclose(means.mean(axis=0), [0, 1], atol=0.08)
    assert chain.parameter.mean() == pytest.approx(0.64, abs=0.07)


@pytest.mark.parametrize(
    ("change", "roles", "message"),
    [
        ({}, {"horizon": None}, r"need a horizon.*horizon=\d"),
        ({}, {"horizon": 500}, "beyond the follow-up"),
        ({}, {"horizon": -1}, "horizon must be"),
        ({}, {"event": None}, "whose event was seen"),
        ({"y": lambda d: d["y"] - 0.1}, {}, "'y' has negative times"),
        ({"died": lambda d: d["died"] + 1}, {}, "'died'.*unclear"),
        ({"died": 0}, {}, "marks no event"),
        ({}, {"covariates": ["a", "died"]}, "'died' is the event"),
    ],
)
def test_bad_input_is_refused_before_sampling(no_sampling, change, roles, message):
    with pytest.raises(ValueError, match=message):
        fit(cohort(300)[0].assign(**change), **TIMES | roles)


def test_a_learner_alone_gives_each_rows_difference_in_restricted_means():
    data, effect, _ = cohort(2_000)
    found = quick_bcf().estimate(data, **ROLES | TIMES | QUIET)
    assert np.sqrt(np.mean((found.cate - effect) ** 2)) < 0.6 * effect.std()
    np.testing.assert_allclose(found.predict(data), found.cate, atol=0.03)


def test_the_curves_errors_are_greenwoods():
    from statsmodels.duration.survfunc import SurvfuncRight

    x, rng = covariates(3_000)
    time, lost = rng.exponential(4, 3_000), rng.exponential(12, 3_000)
    table = x[["a"]].assign(z=x.index % 2, y=np.minimum(time, lost), died=time <= lost)
    result = fit(table, event="died", horizon=5, propensity=0.5)
    exact = SurvfuncRight(*table.query("z == 0")[["y", "died"]].to_numpy(float).T)
    at, found = np.searchsorted(exact.surv_times, [1, 2.5, 5]) - 1, result._found
    errors = (found.breakdown.record["curves"][0] * found.breakdown.record["errors"][0])[
        0, [12, 30, 60]
    ]
    np.testing.assert_allclose(errors, exact.surv_prob_se[at], rtol=0.05)
    assert len(np.ravel(result.plot("survival"))[0].collections) == 2
