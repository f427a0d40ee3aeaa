"""The posterior over rules, against enumeration, calibration and known truths."""

from itertools import combinations_with_replacement
from math import factorial, prod

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from cre_bayes.data.variables import Variable
from cre_bayes.io.saving.old_estimates import EarlyTermSums
from cre_bayes.posterior import posterior as sampling
from cre_bayes.posterior.gibbs import Model, log_bayes_factors
from cre_bayes.posterior.posterior import Posterior, count_prior
from cre_bayes.posterior.prior import thinned
from cre_bayes.posterior.terms import Trend
from cre_bayes.posterior.variation import OCTAVE_PRIOR, OCTAVES
from cre_bayes.scores.bart.compat import arviz
from tests.helpers import ROLES, covariates, fit, model, quick_bcf, quick_fit, trial

X = covariates(2_000)[0]
PRIOR, SIZE = np.array([0.4, 0.3, 0.2, 0.1]), 0.15


def design(rng, rows=200):
    x = rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1)) > 0
    return (x - x.mean(axis=0)) / x.std(axis=0)


def posterior_of(x, y):
    """With noise that is known to have a variance of 1."""
    variables, gram = [Variable(j, "number") for j in range(4)], x.T @ x / len(y)
    sums = EarlyTermSums(
        terms=[Trend(each, (0.0,)) for each in variables],
        prior=PRIOR,
        mean=np.zeros(4),
        deviation=np.ones(4),
        correlation=gram,
        information=gram,
        clear=[],
        slope=x.T @ y / len(y),
        covariance=gram / len(y),
        with_overall=np.zeros(4),
        variables=variables,
        mentions=PRIOR,
        size=SIZE,
        variation=None,  # so that the sampler itself says whether the effect varies
    )
    return Posterior.sample(sums, 0.5, SIZE, np.zeros(1))


@pytest.mark.parametrize("seed", range(3))
def test_the_sampler_agrees_with_exact_enumeration(seed, monkeypatch):
    monkeypatch.setattr(sampling, "SLOTS", 3)
    monkeypatch.setattr(sampling, "SWEEPS", 5_000)
    x = design(rng := np.random.default_rng(seed), 60)
    y = 0.3 * x[:, 1] - 0.3 * x[:, 2] * seed + rng.normal(size=60)
    models, log_odds, means = [], [], []
    for count in range(4):
        for terms in map(list, combinations_with_replacement(range(4), count)):
            orders = factorial(count) / prod(factorial(terms.count(j)) for j in set(terms))
            for scale, chance in zip(SIZE * 2.0 ** OCTAVES[:12], OCTAVE_PRIOR, strict=False):
                signal = scale**2 * x[:, terms] @ x[:, terms].T
                prior = count_prior(0.5, 4)[count] * orders * PRIOR[terms].prod() * chance
                likelihood = stats.multivariate_normal(cov=np.eye(60) + signal).logpdf(y)
                models.append(np.isin(range(4), terms))
                log_odds.append(np.log(prior) + likelihood)
                means.append(signal @ np.linalg.solve(np.eye(60) + signal, y))
    exact, found = special.softmax(log_odds), posterior_of(x, y)
    np.testing.assert_allclose(found.inclusion, exact @ models, atol=0.025)
    assert found.probability == pytest.approx(exact @ np.any(models, axis=1), abs=0.025)
    np.testing.assert_allclose(found.effects(x.T).mean(axis=0), exact @ means, atol=0.025)


@pytest.mark.slow
def test_truths_drawn_from_the_prior_rank_uniformly_in_the_posterior(monkeypatch):
    monkeypatch.setattr(sampling, "SWEEPS", 100)
    x, ranks = design(rng := np.random.default_rng(0)), []
    for _ in range(300):
        terms = rng.choice(4, rng.choice(sampling.SLOTS + 1, p=count_prior(0.5, 4)), p=PRIOR)
        scale = SIZE * 2.0 ** rng.choice(OCTAVES, p=OCTAVE_PRIOR)
        effect = x[:, terms] @ rng.normal(0, scale, len(terms))
        found = posterior_of(x, effect + rng.normal(size=len(x)))
        pairs = (found.spread, effect.std()), (found.effects(x[:1].T), effect[0])
        ranks.append([np.mean(d < t) + rng.random() * np.mean(d == t) for d, t in pairs])
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.01


@given(st.integers(0, 10**6))
def test_a_bayes_factor_is_wakefields_from_the_robust_fit_beside_the_other_terms(seed):
    x = design(rng := np.random.default_rng(seed))
    y, scale = x[:, 0] + rng.normal(size=200) * (2 + x[:, 1]), 1e3
    theirs = sm.OLS(y, x[:, :3]).fit(cov_type="HC0")
    sums = x.T @ x / 200, x.T @ y / 200, (x.T * theirs.resid**2) @ x / 200**2
    ours = log_bayes_factors(Model(*sums, *[np.zeros(1)] * 4), np.arange(2), np.array([2]), scale)
    densities = stats.norm.logpdf(theirs.params[2], 0, np.hypot(theirs.bse[2], [scale, 0]))
    assert ours[0] == pytest.approx(densities[0] - densities[1], abs=1e-3)


@given(st.integers(0, 10**6))
def test_thinning_keeps_the_heavy_terms_and_the_total_weight(seed):
    weight = np.random.default_rng(seed).lognormal(0, 3, 1_000)
    kept, chance = thinned(weight, 100)
    assert len(kept) == 100
    assert set(np.flatnonzero(weight > weight.sum() / 100)) <= set(kept[chance == 1])
    assert (weight[kept] / chance).sum() == pytest.approx(weight.sum())


@pytest.fixture(scope="module")
def step():
    data = trial(X, 0.8 * (X["u"] > 0.33))
    return fit(data, quick_bcf(), propensity=0.5, subgroups=["b = 1", "u > 0.5"])


def test_it_finds_the_variable_the_cut_and_the_spread(step):
    posterior, effect = step.rule_posterior(), 0.8 * (X["u"] > 0.33)
    chances, rules = posterior.variables["probability"], posterior.rules
    assert min(posterior.probability, chances["u"]) > 0.99
    assert chances.drop("u").max() < 0.5
    assert posterior.spread["lower"] < effect.std() < posterior.spread["upper"]
    assert np.ptp(posterior.spread) < 1.2 * 3.92 * 2 / np.sqrt(len(X))  # scores have a noise of 2
    likely = rules.query("credible_set == 1 and probability > 0.1")
    assert likely["rule"].str.removeprefix("u > ").astype(float).between(0.2, 0.45).all()
    assert (likely["lower"] < 0.8).all()
    assert (likely["upper"] > 0.8).all()
    rows = posterior.predict(X)
    assert list(rows) == ["estimate", "lower", "upper", "above_zero"]
    assert effect.between(rows["lower"], rows["upper"]).mean() > 0.9
    assert rows.loc[X["u"] > 0.5, "above_zero"].min() > 0.99


def test_a_named_subgroups_shrunk_effect_is_the_mean_of_its_rows(step):
    posterior = step.rule_posterior()
    rows, shrunk = posterior.predict(X)["estimate"], posterior.subgroups()["estimate"]
    expected = {"b = 1": rows[X["b"] == 1].mean(), "u > 0.5": rows[X["u"] > 0.5].mean()}
    assert shrunk.to_dict() == pytest.approx(expected)
    drawn = [line.get_xdata()[0] for line in step.plot().lines if line.get_marker() == "d"]
    assert drawn[-4::2] == pytest.approx(shrunk.tolist())


def test_it_is_printed_drawn_and_reported(step, tmp_path):
    step.report(tmp_path / "report.html")
    for shown in (str(step), step._repr_html_(), (tmp_path / "report.html").read_text("utf-8")):
        assert "the likeliest modifier is u (over 0.99, from 0." in " ".join(shown.split())
    assert "u, cut between 0." in " ".join(str(step.rule_posterior()).split())
    first, second, _ = step.rule_posterior().plot()
    assert first.get_yticklabels()[0].get_text() == second.get_xlabel()[0] == "u"
    with pytest.raises(ValueError, match="three axes"):
        step.rule_posterior().plot(ax=plt.gca())
    draws = step.rule_posterior().idata["posterior"]["spread"].to_numpy()
    assert float(arviz().rhat(draws)) < 1.02


def test_no_rule_is_a_finding_in_a_large_study_and_not_in_a_small_one():
    large = quick_fit(trial(covariates(20_000)[0], 1), propensity=0.5)
    small = quick_fit(trial(X.head(80), 1), propensity=0.5, subgroups=["a = 1"])
    assert large.rule_posterior().probability < 0.3
    assert 0 < large.rule_posterior().spread["upper"] < 0.08
    assert ["too small" in " ".join(str(each).split()) for each in (large, small)] == [False, True]
    assert any("No rule was found" in each.get_text() for each in small.plot().texts)


def test_the_prior_can_be_changed_and_returns_when_the_data_say_nothing():
    result = quick_fit(trial(X, 0.15 * X["a"]), propensity=0.5)
    usual, doubting = result.rule_posterior(), result.rule_posterior(prior_probability=0.2)
    factor = usual.probability / (1 - usual.probability)
    assert doubting.probability == pytest.approx(factor / (4 + factor), abs=0.05)
    tiny = result.rule_posterior(prior_probability=0.7, size=1e-5)
    assert (tiny.prior_probability, tiny.size) == (0.7, 1e-5)
    np.testing.assert_allclose(*tiny.variables.to_numpy().T, atol=0.06)
    for wrong in ({"size": 0}, {"prior_probability": 1}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            result.rule_posterior(**wrong)


def test_neither_the_seed_nor_the_search_moves_it():
    data = trial(X, 0.3 * X["v"])
    first, second = (
        quick_fit(data, settings={"search": search, "random_state": seed}).rule_posterior()
        for seed, search in enumerate(["split", "all"])
    )
    pd.testing.assert_frame_equal(first.rules, second.rules)


@pytest.mark.parametrize("noise", [1, 0])
def test_strong_rules_are_not_shrunk(study, noise):
    scores = study.effect + noise * np.random.default_rng(0).normal(size=len(study.data))
    posterior = quick_fit(study.data.assign(y=scores), pseudo_outcome="y").rule_posterior()
    assert (posterior.predict(study.data)["estimate"] - study.effect).abs().max() < 0.2
    assert set(posterior.variables.query("probability > 0.5").index) == {"x1", "x2", "x5", "x6"}


def test_a_variable_that_only_adds_noise_is_no_likelier_for_that():
    def chances(noise):
        y = 2 * X["u"] + noise * (1 + 9 * X["a"] * (X["u"] > 0))
        result = quick_fit(X.assign(y=y, z=X.index % 2), pseudo_outcome="y")
        return result.rule_posterior().variables["probability"]

    mean = pd.DataFrame(map(chances, np.random.default_rng(0).normal(size=(6, len(X))))).mean()
    assert mean["u"] > 0.99
    assert mean["a"] < 0.3


def test_one_modifier_among_few_variables_does_not_make_the_others_likely():
    def idle(noise):
        table = X[["a", "u"]].assign(y=0.3 * X["a"] + noise, z=X.index % 2)
        return (
            quick_fit(table, pseudo_outcome="y").rule_posterior().variables.loc["u", "probability"]
        )

    assert np.median([*map(idle, np.random.default_rng(0).normal(size=(7, len(X))))]) < 0.2


@pytest.mark.slow
def test_the_bound_allows_for_a_treatment_that_multiplies_a_rare_risk():
    z, effect = X.index % 10 == 0, 0.1 * X["a"]

    def upper(uniform):
        table = X[["a", "u"]].assign(y=1 * (uniform < 0.005 + z * effect), z=1 * z)
        return fit(table, propensity=0.1).rule_posterior().spread["upper"]

    assert np.median([*map(upper, np.random.default_rng(0).random((7, len(X))))]) > effect.std()


def test_two_cuts_of_one_variable_are_not_printed_as_one_that_is_unsure():
    effect = 2 * (X["u"] > -0.3) + 2 * (X["u"] > 0.3)
    table = X.assign(y=np.random.default_rng(0).normal(effect), z=X.index % 2)
    printed = str(quick_fit(table, pseudo_outcome="y").rule_posterior())
    assert "u, cut more than once between -0.3 and 0.3" in " ".join(printed.split())


@pytest.mark.slow
def test_clusters_that_differ_by_chance_make_no_modifier():
    site, rng = np.arange(len(X)) // 40, np.random.default_rng(0)
    data = X.assign(u=X["u"].to_numpy()[site], v=X["v"].to_numpy()[site], z=X.index % 2)
    data["y"] = rng.normal(size=50)[site] + rng.normal(size=len(X))
    assert fit(data, pseudo_outcome="y").rule_posterior().probability > 0.99
    clustered = fit(data.assign(site=site), pseudo_outcome="y", cluster="site").rule_posterior()
    assert clustered.variables["probability"].max() < 0.5


def kinds():
    x, rng = covariates(6_000)
    z, a = rng.binomial(1, special.expit(x["u"])), x["a"]
    dose, time = x["u"] + rng.normal(size=6_000), rng.exponential(1 + 2 * z * a)
    end, plain = rng.exponential(8, 6_000), x["u"] + z * a + rng.normal(size=6_000)
    risk = 0.2 * 2.0 ** (z * a)
    yield "ratio", x.assign(z=z, y=rng.binomial(1, risk)), {"scale": "ratio"}, [1, 2]
    yield "dose", x.assign(z=dose, y=rng.normal(dose * a)), {"continuous": True}, [0, 1]
    table = x.assign(z=z, y=np.minimum(time, end), event=time < end)
    gained = [0, np.expm1(-3) - 3 * np.expm1(-1)]
    yield "survival", table, {"event": "event", "horizon": 3}, gained
    yield "weights", x.assign(z=z, y=plain, w=1.0 + 3 * a), {"weights": "w"}, [0, 1]
    yield "att", x.assign(z=z, y=plain), {"target": "att"}, [0, 1]


@pytest.mark.parametrize("case", list(kinds()), ids=lambda case: case[0])
def test_every_kind_of_study_has_one(case):
    _, data, roles, truth = case
    posterior = fit(data, **roles).rule_posterior()
    assert posterior.variables.index[0] == "a"
    rows = posterior.predict(data).groupby(data["a"]).mean()
    assert (np.abs(rows["estimate"] - truth) < 0.75 * (rows["upper"] - rows["lower"])).all()
    assert (rows["upper"] - rows["lower"]).max() < 0.7


def test_cells_give_what_their_rows_give_and_each_arm_has_its_own():
    data = trial(X[["a", "b"]], 0.25 * X["a"])
    rows, cells = (
        fit(data, settings={"collapse": each}, propensity=0.5).rule_posterior()
        for each in (False, True)
    )
    np.testing.assert_allclose(rows.variables, cells.variables, atol=0.1)
    np.testing.assert_allclose(rows.spread, cells.spread, atol=0.03)
    arms = X.assign(z=X.index % 3).eval("y = (z == 1) * a + (z == 2) * b")
    arms["y"] += np.random.default_rng(0).normal(size=len(X))
    found = model().fit_arms(arms, **ROLES, control=0).values()
    assert [each.rule_posterior().variables.index[0] for each in found] == ["a", "b"]


def test_modifiers_that_divide_no_rows_leave_nothing_to_say():
    result = quick_fit(trial(X.assign(rare=X.index < 10), 1), modifiers=["rare"])
    posterior = result.rule_posterior()
    assert "nothing can be said" in " ".join(str(posterior).split())
    assert posterior.rules.empty
    assert posterior.predict(X)["estimate"].iloc[0] == pytest.approx(1, abs=0.15)
