"""The one statistic behind the test of heterogeneity and the posterior's probability."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

from cre_bayes.posterior.variation import (
    MANY_TRENDS,
    OCTAVE_PRIOR,
    TRENDS_VARIANCE,
    Variation,
    flipped_slopes,
    scales,
)
from tests.helpers import ROLES, covariates, fit, quick_fit, quick_model, trial

X = covariates(1_000)[0]


def test_with_one_flag_both_follow_from_its_z_statistic():
    data = trial(X[["a"]], 0).assign(y=lambda table: table["y"] + 0.15 * table["a"])
    result = quick_fit(data, pseudo_outcome="y")
    theirs = sm.OLS(data["y"], sm.add_constant(data["a"])).fit(cov_type="HC0")
    slope, error = (each["a"] * data["a"].std() for each in (theirs.params, theirs.bse))
    assert result.heterogeneity.p_value == pytest.approx(theirs.pvalues["a"], abs=0.01)

    def density(variances):
        return OCTAVE_PRIOR @ stats.norm.pdf(slope, 0, np.sqrt(error**2 + variances))

    variances = scales(result.rule_posterior().size) ** 2
    varying = (1 - MANY_TRENDS) * density(variances)
    varying += MANY_TRENDS * density(TRENDS_VARIANCE * variances)
    factor = varying / stats.norm.pdf(slope, 0, error)
    assert result.rule_posterior().probability == pytest.approx(factor / (1 + factor), abs=0.01)


def test_the_probability_rises_as_the_p_value_falls():
    noise = trial(X, 0)
    results = [
        quick_fit(noise.assign(y=noise["y"] + size * X["u"]), pseudo_outcome="y")
        for size in np.linspace(0.1, 0.35, 6)
    ]
    p_values = [each.heterogeneity.p_value for each in results]
    probabilities = [each.rule_posterior().probability for each in results]
    assert np.argsort(p_values).tolist() == np.argsort(probabilities)[::-1].tolist()
    assert min(p_values) < 0.001 and max(probabilities) > 0.99


def test_a_prognostic_variable_has_four_times_the_prior_of_its_twin():
    data = trial(X, 1).assign(y=lambda table: table["y"] + X["a"] + X["u"] ** 3)
    prior = (
        quick_fit(data, settings={"max_depth": 1}).rule_posterior(prior_probability=1e-3).variables
    )
    assert 3.3 < prior.loc["a", "prior"] / prior.loc["b", "prior"] < 4
    assert 3.3 < prior.loc["u", "prior"] / prior.loc["v", "prior"] < 4


def test_a_users_own_scores_make_no_variable_prognostic():
    data = trial(X, 0).assign(y=lambda table: table["y"] + X["a"])
    prior = quick_fit(data, pseudo_outcome="y").rule_posterior().variables["prior"]
    assert prior["a"] == pytest.approx(prior["b"], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_terms_that_hold_no_treated_unit_do_not_hide_a_confirmed_rule(seed):
    rng = np.random.default_rng(seed)
    units = pd.DataFrame({"id": range(150), "a": rng.integers(0, 2, 150)})
    units["u"] = rng.normal(size=150)
    units["u"] += 2 * (units["id"] >= 90)
    start = np.r_[rng.integers(3, 12, 90), [99] * 60]
    data = units.merge(pd.DataFrame({"t": range(14)}), how="cross")
    data["z"] = data["t"] >= start[data["id"]]
    effect = 1 + 4 * data["a"]
    data["y"] = rng.normal(data["z"] * effect)
    result = quick_model(search="all").fit_panel(data, **ROLES, unit="id", time="t")
    posterior = result.rule_posterior()
    assert "a = 1" in map(str, result.rules) and posterior.probability > 0.99
    assert posterior.spread["estimate"] == pytest.approx(effect[data["z"]].std(), rel=0.2)


@pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")
def test_few_clusters_do_not_deny_a_rule_that_each_of_them_shows():
    data = trial(X, 0).assign(y=lambda table: table["y"] + 2 * X["a"], site=X.index % 10)
    result = quick_fit(data, settings={"search": "all"}, pseudo_outcome="y", cluster="site")
    assert [str(rule) for rule in result.rules] == ["a = 1"]
    assert result.rule_posterior().probability > 0.99
    assert 1e-20 < result.heterogeneity.p_value < 0.001


def test_an_effect_that_varies_only_among_the_noisy_rows_is_seen():
    x, rng = covariates(10_000)
    z = rng.binomial(1, special.expit(-3.5 * x["a"] * x["b"]))
    data = x.assign(z=z, y=rng.normal(z * 0.9 * x["a"] * x["b"]))
    result = fit(data, settings={"search": "all"})
    assert result.rules and result.rule_posterior().probability > 0.9


def test_levels_that_add_up_to_a_constant_are_no_evidence():
    rng = np.random.default_rng(0)
    levels = np.eye(4)[rng.integers(0, 4, 500)].T
    by_unit = (levels - levels.mean(axis=1, keepdims=True)) * rng.normal(size=500)
    by_unit /= np.linalg.norm(by_unit, axis=1, keepdims=True)
    z = by_unit.sum(axis=1) * [1, 1.02, 0.97, 1.05]  # as the learner's draws rescale each
    slopes = flipped_slopes(z, np.full(4, 0.01), by_unit, np.arange(4))
    variation = Variation.of([slopes], np.full(4, 0.25), 0.2)
    assert variation.p_value > 0.1
    assert variation.probability(np.full(4, 0.25), 0.2, 0.5) < 0.6
