"""The learner's remainder, where a few rules are not the whole truth."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import cre_bayes as cb
from cre_bayes.data.variables import Variable
from cre_bayes.posterior.bends import bends_for
from cre_bayes.posterior.distilling import distil
from cre_bayes.posterior.terms import values_of
from tests.helpers import SHRUNK, covariates, fit, quick_bcf, reloaded, trial


def truth(x):
    """One clear rule, and a saddle that no few rules describe."""
    return (4 * x["a"] + 3 * np.sin(3 * x["u"]) * np.sin(3 * x["v"])).to_numpy()


X, NEW = covariates(2_000)[0], covariates(1_000, seed=1)[0]
DATA = trial(X, truth(X), noise=0.5)
FEW = {"discovery": cb.Discovery(max_rules=1), "max_depth": 1}


@pytest.fixture(scope="module")
def result():
    learner = quick_bcf(trees=40, effect_trees=40)
    return fit(DATA, learner, FEW, propensity=0.5, subgroups=["u > 0"])


@pytest.fixture(scope="module")
def rows(result):
    return result.rule_posterior().predict(NEW)


def test_new_rows_get_what_the_rules_leave_out(result, rows):
    assert np.std(result.predict(NEW) - truth(NEW)) > 1.4
    assert np.sqrt(np.mean((rows["estimate"] - truth(NEW)) ** 2)) < 0.55
    assert 0.85 < np.mean((rows["lower"] < truth(NEW)) & (truth(NEW) < rows["upper"])) < 0.995


def test_the_spread_and_the_share_explained_are_the_true_ones(result):
    spread = result.rule_posterior().spread
    assert spread["lower"] < truth(X).std() < spread["upper"] < spread["lower"] + 0.3
    explained = result.explained
    assert list(map(str, result.rules)) == ["a = 1"]
    assert explained["estimate"] == pytest.approx(
        np.corrcoef(X["a"], truth(X))[0, 1] ** 2, abs=0.03
    )
    assert f"This rule accounts for {explained['estimate']:.0%}" in " ".join(str(result).split())


def test_every_answer_comes_from_the_same_draws(result):
    posterior = result.rule_posterior()
    draws = posterior.draws(X).to_numpy().reshape(-1, len(X))
    inside = draws[:, X["u"] > 0].mean(axis=1)
    by_hand = [inside.mean(), *np.quantile(inside, [0.025, 0.975])]
    average = posterior.average(X, by=X["u"] > 0).loc[True, ["estimate", "lower", "upper"]]
    np.testing.assert_allclose(average, by_hand)
    np.testing.assert_allclose(
        result.subgroup_table().loc[("u > 0", "Yes"), SHRUNK].astype(float), by_hand
    )
    assert np.median(draws.std(axis=1)) == pytest.approx(posterior.spread["estimate"], rel=0.005)
    assert draws.mean() == pytest.approx(result.summary().loc["ATE", "shrunk"])


def test_a_shared_file_predicts_alike_and_holds_no_column(result, rows, tmp_path):
    result.save(path := tmp_path / "shared.cre", rows=False)
    again = cb.load(path)
    pd.testing.assert_frame_equal(again.rule_posterior().predict(NEW), rows)
    pd.testing.assert_series_equal(again.explained, result.explained)
    with zipfile.ZipFile(path) as archive:
        text = json.dumps(json.loads(archive.read("result.json")))
    assert not any(repr(value) in text for value in X["u"])
    terms = again._found.averaging.term_sums.remainder.terms
    assert min(term.mask(X).sum() for term in terms if isinstance(term, cb.Rule)) >= 5


def test_a_missing_modifier_might_be_any_value(result):
    row = pd.DataFrame({"a": [1], "b": [0], "u": [0.5], "v": [np.nan]})
    estimate, lower, upper = result.rule_posterior().predict(row).iloc[0, :3]
    assert abs(estimate - 4) < 0.5
    assert lower < 1.7 and upper > 6.3


def test_what_other_covariates_do_is_left_out_of_the_modifiers_effects():
    found = fit(DATA, quick_bcf(), FEW, propensity=0.5, modifiers=["a", "b", "u"])
    error = found.rule_posterior().predict(NEW[["a", "b", "u"]])["estimate"] - 4 * NEW["a"]
    assert np.sqrt(np.mean(error**2)) < 0.2
    assert found.explained["estimate"] > 0.95


def test_rules_that_are_the_whole_truth_explain_it_all(tmp_path):
    found = reloaded(fit(trial(X, 2 * X["a"]), quick_bcf(), propensity=0.5), tmp_path)
    assert found.explained["estimate"] > 0.97
    assert np.abs(found.rule_posterior().predict(NEW)["estimate"] - 2 * NEW["a"]).max() < 0.3


def test_draws_that_are_too_sure_are_widened_to_the_sandwich():
    x = X.head(600)
    wobble = 0.001 * np.random.default_rng(0).standard_normal((100, 1))
    effect = truth(x) + 2 * wobble * (x["b"].to_numpy() == 1)
    learner = cb.Draws(control=np.zeros((100, 600)), treated=effect, held_out=True)
    found = fit(trial(x, truth(x)), learner, FEW, propensity=0.5, subgroups=["b = 1"])
    lower, upper = found.prespecified().loc["b = 1", SHRUNK[1:]]
    # The mean effect, which these draws move by half of that difference, has an error of 2 / √n.
    assert (upper - lower) / 2 / 1.96 == pytest.approx(2 * 2 / np.sqrt(600), rel=0.25)


@pytest.mark.parametrize("scale", ["ratio", "odds"])
def test_a_groups_ratio_follows_the_remainder(scale):
    x, rng = covariates(8_000)
    x["z"] = rng.integers(0, 2, len(x))
    risks = np.array([np.full(len(x), 0.3), 0.3 * np.exp((truth(x) - 4 * x["a"]) / 3)])
    x["y"] = rng.binomial(1, risks[x["z"], np.arange(len(x))])
    control, treated = risks[:, None] * rng.normal(1, 0.02, (2, 30, 1))
    learner = cb.Draws(control=control, treated=treated, held_out=True)
    found = fit(x, learner, FEW, propensity=0.5, scale=scale)
    peak = x.eval("0.3 < u < 0.7 and 0.3 < v < 0.7")
    risk = risks[:, peak].mean(axis=1)
    odds = risk / (1 - risk) if scale == "odds" else risk
    average = found.rule_posterior().average(x[peak])["estimate"].item()
    assert np.log(average) == pytest.approx(np.log(odds[1] / odds[0]), abs=0.2)


def test_a_risk_ratio_that_falls_with_a_risk_which_is_not_additive_keeps_its_level():
    x, rng = covariates(30_000)
    x["z"] = rng.integers(0, 2, len(x))
    risks = expit(-1.5 + 5 * (x["u"] * x["v"]).to_numpy() + np.array([[0], [1.5]]))
    x["y"] = rng.binomial(1, risks[x["z"], np.arange(len(x))])
    control, treated = risks[:, None] * rng.normal(1, 0.002, (2, 20, 1))
    learner = cb.Draws(control=control, treated=treated, held_out=True)
    found = fit(x, learner, FEW, propensity=0.5, scale="ratio")
    rows = found.rule_posterior().predict(x[:2_000])
    error = np.log(rows["estimate"] * risks[0, :2_000] / risks[1, :2_000])
    luck = np.log(found.summary()["shrunk"].iloc[0] * risks[0].sum() / risks[1].sum())
    is_common = risks[0, :2_000] > 0.05  # far rarer risks are floored
    assert error[is_common].mean() == pytest.approx(luck, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_what_the_terms_miss_of_a_steep_effect_does_not_move_the_shrunk_average(seed):
    x = covariates(3_000, seed=seed)[0]
    effect = 60 * x["u"].clip(0) ** 4 + 10 * x["a"] * x["v"]
    found = fit(trial(x, effect, seed, noise=0.3), cb.TLearner(), propensity=0.5).summary()
    shrunk, error = found.loc["ATE", ["shrunk", "std_error"]]
    assert shrunk == pytest.approx(effect.mean(), abs=error)


def test_a_quiet_group_stays_precise_beside_a_noisy_one():
    deviation = np.where(X["a"] == 1, 4.0, 0.4)
    rng = np.random.default_rng(0)
    # The draws are unsure of each group's level just as its rows are.
    errors = 2 * np.array([0.4, 4.0]) / np.sqrt(np.bincount(X["a"]))
    effects = truth(X) + (errors * rng.standard_normal((200, 2)))[:, X["a"]]
    learner = cb.Draws(control=np.zeros_like(effects), treated=effects, held_out=True)
    found = fit(trial(X, truth(X), noise=deviation), learner, FEW, propensity=0.5)
    assert found._found.averaging.term_sums.remainder.weight == 1
    limits = found.rule_posterior().average(X, by="a")
    # The overall effect's error, spread over both groups, would make the first thrice as wide.
    within = X.assign(effect=truth(X)).groupby("a")["effect"].sem()
    expected = np.sqrt(errors**2 + within**2 + np.var(4 * X["a"]) / len(X))
    np.testing.assert_allclose((limits["upper"] - limits["lower"]) / 3.92, expected, rtol=0.15)


def test_so_it_does_where_the_groups_effects_are_alike():
    deviation = np.where(X["b"] == 1, 4.0, 0.4)
    found = fit(trial(X, 4 * X["a"], noise=deviation), propensity=0.5, subgroups=["b"])
    lower, upper = found.subgroup_table().loc[("b", "0"), SHRUNK[1:]]
    # Its own noise, and the luck of how many in the study have a = 1.
    error = np.hypot(2 * 0.4 / np.sqrt(len(X) / 2), 2 / np.sqrt(len(X)))
    assert (upper - lower) / 3.92 == pytest.approx(error, rel=0.2)


def test_a_few_rows_with_wild_draws_do_not_blur_the_others():
    rng = np.random.default_rng(0)
    effects = truth(X) + 0.1 * rng.standard_normal((100, 1)) * X["u"].to_numpy()
    effects[:, :4] += 100 * rng.standard_normal((100, 4))
    learner = cb.Draws(control=np.zeros_like(effects), treated=effects, held_out=True)
    found = fit(DATA, learner, FEW, propensity=0.5)
    error = found.rule_posterior().predict(X)["estimate"] - truth(X)
    assert error.abs().median() < 0.2


def test_an_infinite_value_in_a_new_row_is_refused_by_name(result):
    with pytest.raises(cb.DataError, match="'u' has infinite values"):
        result.rule_posterior().predict(NEW.assign(u=np.inf))


def test_lines_end_near_the_range_that_was_seen():
    variable, values = Variable("u", "number"), np.linspace(0, 1, 200)
    (line,), _ = bends_for({variable: values}, values)
    far_below, below, above, far_above = line.at({variable: np.array([-9, -0.2, 1.2, 9])})
    assert (far_below, far_above) == (below, above)
    assert (np.diff(line.at({variable: values})) > 0).all()


def test_distilling_is_ridge_regression_on_the_terms_that_it_chose():
    rng = np.random.default_rng(0)
    columns = {Variable(name, "number"): rng.uniform(size=300) for name in "uv"}
    u, v = columns.values()
    surfaces = np.array([u * v, 0.1 * (u > 0.5), 0.1 * v])
    found = distil(columns, np.ones(300), surfaces, is_whole=True)
    design = np.array([values_of(term, columns) for term in found.terms], float).T
    design -= design.mean(axis=0)
    gram = design.T @ design + np.diag(
        [0.25 if isinstance(t, cb.Rule) else 1e-5 for t in found.terms]
    )
    exact = np.linalg.solve(gram, design.T @ surfaces.T).T
    np.testing.assert_allclose(found.coefficients, exact, atol=1e-6)
    assert np.var(found.fitted[0] - u * v) < 0.01 * np.var(u * v)
