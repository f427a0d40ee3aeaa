import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

import cre_bayes as cb
from cre_bayes.data.study import Record
from cre_bayes.inference.infer import inestimable
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.formulas import ScoreFormula
from tests.helpers import SPLIT, TRUE_RULES, fit, near, quick_bcf, trial

seeds = st.integers(0, 10**6)


def problem(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(120), rng.integers(0, 2, (120, 2))])
    return x, x.sum(axis=1) + rng.normal(size=120) * (1 + x[:, 1]), rng.uniform(0.5, 2, 120)


def rows(y, weight, cluster=None):
    return Scores(weight, weight * y, np.zeros(len(y)), np.ones(len(y)), cluster)


@given(seeds)
def test_weighted_sandwich_equals_statsmodels(seed):
    x, y, weight = problem(seed)
    ours, theirs = regress(rows(y, weight), x), sm.WLS(y, x, weight).fit()
    np.testing.assert_allclose(ours.coefficients, theirs.params, atol=1e-10)
    np.testing.assert_allclose(standard_errors(ours.hc0), theirs.HC0_se, atol=1e-10)
    np.testing.assert_allclose(standard_errors(ours.hc3), theirs.HC3_se, atol=1e-10)


@given(seeds)
def test_cluster_sandwich_equals_statsmodels_and_the_jackknife(seed):
    (x, y, weight), cluster = problem(seed), np.arange(120) % 12
    ours, options = (
        regress(rows(y, weight, cluster), x),
        {"groups": cluster, "use_correction": False},
    )
    theirs = sm.WLS(y, x, weight).fit(cov_type="cluster", cov_kwds=options)
    np.testing.assert_allclose(standard_errors(ours.hc0), theirs.bse, atol=1e-10)
    refits = [sm.WLS(y, x, weight * (cluster != g)).fit().params for g in range(12)]
    np.testing.assert_allclose(ours.hc3, theirs.params - refits, atol=1e-9)


@given(seeds)
def test_cells_give_the_sandwich_of_their_rows(seed):
    x, y, _ = problem(seed)
    distinct, cell, count = np.unique(x, axis=0, return_inverse=True, return_counts=True)
    total = np.bincount(cell, y)
    within = np.bincount(cell, (y - (total / count)[cell]) ** 2)
    ours = regress(Scores(count * 1.0, total, within, count, None), distinct)
    np.testing.assert_allclose(standard_errors(ours.hc3), sm.OLS(y, x).fit().HC3_se, atol=1e-10)


@pytest.mark.parametrize("covariance", ["HC0", "HC3"])
def test_a_results_sandwich_equals_statsmodels(study, covariance):
    result = fit(study.data, settings=SPLIT | {"covariance": covariance})
    scores, table = result.scores(), result.summary("sandwich")
    x = np.column_stack([np.ones(2000), *(rule.mask(study.data) for rule in result.rules)])
    y, held_out = scores["weighted_score"].to_numpy(), (scores["half"] == "inference").to_numpy()
    alphas = sm.OLS(y[held_out], x[held_out]).fit(cov_type=covariance)
    ate = sm.OLS(y, x[:, :1]).fit(cov_type=covariance)
    for column, name in (("estimate", "params"), ("std_error", "bse"), ("p_value", "pvalues")):
        expected = np.r_[getattr(ate, name), getattr(alphas, name)[1:]]
        np.testing.assert_allclose(table[column].drop("baseline"), expected, atol=1e-8, rtol=0)


def test_the_bootstrap_agrees_with_the_sandwich_and_the_model_adds_up(study, result):
    posterior, sandwich = result.summary(), result.summary("sandwich")
    np.testing.assert_allclose(posterior["std_error"], sandwich["std_error"], rtol=0.1)
    assert result.predict(study.data).mean() == pytest.approx(posterior.loc["ATE", "estimate"])
    narrower = result.summary(level=0.5)
    assert (
        (posterior["lower"] < narrower["lower"]) & (narrower["upper"] < posterior["upper"])
    ).all()


def test_plug_in_scores_are_far_too_sure_and_say_so(study, result):
    plugin = fit(study.data, quick_bcf(), SPLIT | {"scores": "plugin"})
    errors = [each.summary("sandwich").loc[TRUE_RULES, "std_error"] for each in (plugin, result)]
    assert (errors[0] < errors[1] / 3).all()
    assert "too narrow" in str(plugin)


def test_one_rule_on_a_baseline_gets_its_whole_coefficient(study):
    x = study.data.drop(columns=["y", "z"])
    table = fit(trial(x, 2 + 4 * x.x1 * x.x2), quick_bcf()).summary()
    assert near(table.loc["baseline"], 2, within=0.19)
    assert near(table.loc["x1 = 1 & x2 = 1"], 4, within=0.48)
    assert near(table.loc["ATE"], 3, within=0.2)


def test_subgroup_effects_are_means_with_wider_simultaneous_intervals(study, result):
    scores, table = result.scores(), result.subgroups()
    for rule in result.rules:
        own = scores["weighted_score"][rule.mask(study.data) & (scores["half"] == "inference")]
        row = table.loc[str(rule)]
        assert (row["estimate"], row["rows"]) == (pytest.approx(own.mean()), len(own))
        assert row["upper"] - row["lower"] > 2 * 2.1 * own.sem()


def test_the_filter_keeps_the_unfiltered_fit():
    data = cb.datasets.simulate(effect=2, random_state=0).data
    result = fit(data, settings=SPLIT | {"significance": 1e-200})
    assert list(result.summary().index) == ["ATE", "baseline"]
    assert set(TRUE_RULES) <= set(result.summary(pruned=False).index)
    assert (
        result.candidates.set_index("rule").loc[TRUE_RULES, "dropped_by"] == "significance"
    ).all()


def test_dependent_and_tiny_rules_are_dropped():
    from types import SimpleNamespace as Bag

    a, b, z = np.random.default_rng(0).integers(0, 2, (3, 200)).astype(bool)
    masks = np.column_stack([a, a & b, a & ~b, np.arange(200) < 6])
    about = Bag(ratio=False, censored=False, roles=Bag(continuous=False))
    study = Bag(about=about, arm=z, arms=(0, 1), count=np.ones(200), clustered=False)
    vars(study).update(compared=True, taking_part=True, stratum=None)
    vars(study).update(record=Record(), has_arms=True, fewest_events=0)
    scored = ScoredStudy(study, None, None, ScoreFormula("ate"), None)
    vars(scored).update(difference=(Bag(weight=np.ones(200)), None), visible=True)
    assert inestimable(scored, masks) == {2: "dependent", 3: "too few rows"}


@pytest.mark.parametrize("target", ["ate", "att", "overlap", "survey"])
def test_each_target_averages_over_its_own_population(target):
    rng = np.random.default_rng(0)
    g = rng.integers(0, 2, 8000)
    e, w = np.where(g, 0.5, 0.1), np.where(g, 1.0, 4.0)
    z = rng.binomial(1, e)
    data = pd.DataFrame({"g": g, "z": z, "y": g + 4 * g * z + rng.normal(size=8000), "w": w})
    roles = {"weights": "w"} if target == "survey" else {"target": target}
    weights = {"ate": None, "att": e, "overlap": e * (1 - e), "survey": w}[target]
    table = fit(data, covariates=["g"], **roles).summary()
    assert near(table.loc["ATE"], np.average(4 * g, weights=weights), within=0.12)
    assert near(table.loc["g = 1"], 4, within=0.29)


def test_clusters_stay_whole_and_widen_the_intervals():
    rng, school = np.random.default_rng(0), np.arange(1800) % 60
    data = pd.DataFrame({"a": rng.normal(size=1800), "z": school % 2, "school": school})
    data["y"] = rng.normal(size=60)[school] + rng.normal(size=1800)
    result = fit(data, quick_bcf(), cluster="school", propensity=0.5)
    assert result.scores().groupby(school)["half"].nunique().max() == 1
    means = data.groupby("school").mean()
    expected = sm.OLS(means["y"], sm.add_constant(means["z"])).fit().bse["z"]
    for interval in ("posterior", "sandwich"):
        assert 0.9 < result.summary(interval).loc["ATE", "std_error"] / expected < 1.3
    with pytest.warns(cb.DataWarning, match="few clusters"):
        fit(data.query("school < 24"), cluster="school")
