"""An analyst's own questions of a fitted result."""

import arviz as az
import numpy as np
import pytest
import statsmodels.api as sm

import cre_bayes as cb
from tests.helpers import covariates, fit, quick_bcf, quick_fit, reloaded, trial
from tests.results.test_agreement import KINDS, RULE, fitted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
X = covariates(1_500)[0]
EFFECT = -0.5 + 1.5 * X.a + 0.5 * X.u
DATA = trial(X, EFFECT)
ALL = {"search": "all"}


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    fresh = fit(DATA, quick_bcf(), ALL, subgroups=["b = 1"], propensity=0.5)
    return reloaded(fresh, tmp_path_factory.mktemp("saved"))


@pytest.fixture(scope="module")
def posterior(result):
    return result.rule_posterior()


def test_draws_agree_with_predict(posterior):
    rows = X[100:130]
    draws, table = posterior.draws(rows), posterior.predict(rows, threshold=0.9)
    assert draws.dims == ("chain", "draw", "row") and draws["row"].values.tolist() == list(
        rows.index
    )
    np.testing.assert_allclose(draws.mean(["chain", "draw"]), table["estimate"])
    np.testing.assert_allclose((draws > 0.9).mean(["chain", "draw"]), table["above"])
    np.testing.assert_allclose(draws.quantile(0.025, ["chain", "draw"]), table["lower"], atol=0.01)


def test_an_average_is_that_of_the_draws(posterior):
    rows = X[:200].assign(w=np.arange(200), g=lambda t: t.b.mask(t.index < 20))
    table = posterior.average(rows, by="g", weights="w", threshold=0.3)
    draws = posterior.draws(rows).values.reshape(-1, 200)
    for (_, row), members in zip(
        table.iterrows(), [rows.g == 0, rows.g == 1, rows.g.isna()], strict=True
    ):
        own = draws @ (rows.w * members) / (rows.w @ members)
        expected = [
            own.mean(),
            *np.quantile(own, [0.025, 0.975]),
            np.mean(own > 0),
            np.mean(own > 0.3),
        ]
        np.testing.assert_allclose(row, expected, atol=1e-3)
    assert len(posterior.average(rows, by=["a", "b"])) == 4


def test_an_average_in_another_population_holds_its_truth(posterior):
    other = X[X.u > 0].assign(a=1)
    row = posterior.average(other).iloc[0]
    assert row["lower"] < (1 + 0.5 * other.u).mean() < row["upper"] < row["lower"] + 0.5
    with pytest.warns(cb.DataWarning, match="'u' lies well outside"):
        posterior.average(other.assign(u=other.u + 2))


def test_bad_questions_are_refused(posterior, monkeypatch):
    for ask in (posterior.draws, posterior.average, posterior.benefits):
        with pytest.raises(cb.DataError, match="no column 'u'"):
            ask(X.drop(columns="u"))
    with pytest.raises(cb.DataError, match="weights in 'u' must be numbers from 0"):
        posterior.average(X, weights="u")
    monkeypatch.setattr("cre_bayes.data.limits.installed_memory", lambda: 1e7)
    with pytest.raises(cb.DataError, match="`average` gives"):
        posterior.draws(X)


def test_those_who_are_named_are_right_at_once(posterior):
    answers = posterior.benefits(X, threshold=0.8)
    named = (answers != "unsure").to_numpy()
    gains = posterior.draws(X).values.reshape(-1, len(X)) > 0.8
    all_right = (gains[:, named] == (answers == "benefits").to_numpy()[named]).all(axis=1)
    assert 0.95 <= all_right.mean() < 0.97 and set(answers) == {"benefits", "does not", "unsure"}
    swapped = answers.replace({"benefits": "does not", "does not": "benefits"})
    assert posterior.benefits(X, threshold=0.8, maximize=False).tolist() == swapped.tolist()


def test_a_precise_study_names_all_who_clearly_benefit():
    posterior = fit(trial(X, EFFECT, noise=0.5), quick_bcf(), propensity=0.5).rule_posterior()
    answers = posterior.benefits(X)
    assert (EFFECT[answers == "benefits"] > 0).all() and (EFFECT[answers == "does not"] < 0).all()
    assert (answers[EFFECT > 1] == "benefits").all()


def test_a_row_in_the_tail_of_a_trend_is_not_named_wrongly():
    x, rng = covariates(6_000)
    x["u"] = rng.normal(size=len(x))
    posterior = fit(trial(x, 1.3 - 0.5 * x.u), settings=ALL, propensity=0.5).rule_posterior()
    rows = x[:2].assign(u=[0, 3.2])  # their effects are 1.3 and -0.3
    assert posterior.benefits(rows).tolist()[0] == "benefits"
    assert posterior.benefits(rows).tolist()[1] != "benefits"


def test_sensitivity_says_whether_the_answer_rests_on_the_prior(result, posterior):
    assert (posterior.sensitivity()["probability"] > 0.99).all() and "rests on" not in str(result)
    faint = quick_fit(trial(X[:150], 0.5 * X.a[:150]))
    table = faint.rule_posterior().sensitivity()
    assert table.index.tolist() == ["sceptical", "present", "generous"]
    generous = faint.rule_posterior(prior_probability=0.8, size=table["size"]["generous"])
    assert table["probability"]["generous"] == pytest.approx(generous.probability)
    assert "rests on the prior" in str(faint.rule_posterior())
    assert len(faint.rule_posterior().plot("sensitivity")) == 3


def test_idata_has_the_effects_and_a_prior_that_arviz_plots(result, posterior):
    drawn, prior = posterior.idata.posterior, posterior.idata.prior
    assert float(drawn["overall"].mean()) == pytest.approx(result.summary().loc["ATE", "shrunk"])
    assert float(drawn["effect"].sel(subgroup="a = 1").mean()) == pytest.approx(
        result.subgroups().loc["a = 1", "shrunk"]
    )
    assert float((prior["rules"] > 0).mean()) == pytest.approx(0.5, abs=0.04)
    plot = (
        az.plot_prior_posterior if hasattr(az, "plot_prior_posterior") else az.plot_dist_comparison
    )
    plot(posterior.idata, var_names=["spread", "difference"])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_a_subgroup_measured_later_is_as_if_it_had_been_named(kind, tmp_path):
    data, result = fitted(kind, 0, "all")
    result = reloaded(result, tmp_path)
    later = result.measure(data, [RULE], "sandwich")
    np.testing.assert_allclose(later, result.prespecified("sandwich"))
    assert "not named in advance" in str(later)
    slope = result.linear_projection(data, ["a"]).loc["a", "estimate"]
    assert slope == pytest.approx(later["estimate"].iloc[0])
    assert result.rule_posterior().average(data[:50])["estimate"].notna().all()


def test_the_linear_projection_is_that_of_statsmodels(result):
    design = sm.add_constant(DATA[["a", "u"]])
    theirs = sm.OLS(result.scores()["weighted_score"], design).fit(cov_type="HC3")
    ours = result.linear_projection(DATA, ["a", "u"], "sandwich")
    expected = np.column_stack([theirs.params, theirs.bse, theirs.conf_int(), theirs.pvalues])
    np.testing.assert_allclose(ours, expected, rtol=1e-7, atol=1e-12)
    drawn = result.linear_projection(DATA, ["a", "u"])
    np.testing.assert_allclose(drawn["std_error"], theirs.bse, rtol=0.1)
    named = result.measure(DATA, ["b = 1"])
    np.testing.assert_allclose(named, result.prespecified(), atol=0.1)


def test_collapsed_rows_can_be_asked_too():
    data = DATA.assign(u=DATA.u.round(), v=DATA.v > 0)
    result = fit(data, settings={"collapse": True}, subgroups=["u > 0"])
    assert len(result.scores()) < 500
    np.testing.assert_allclose(
        result.measure(data, ["u > 0"], "sandwich"), result.prespecified("sandwich")
    )
    assert abs(result.linear_projection(data, ["a", "u"]).loc["a", "estimate"] - 1.5) < 0.3


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (DATA[1:], "gives 1,499 rows"),
        (DATA[::-1], "another order"),
        (DATA.assign(v=DATA.v.mask(DATA.index == 7, 0)), "'v' has other values"),
        (DATA.drop(columns="b"), "no column 'b'"),
    ],
)
def test_another_table_is_refused(result, other, reason):
    with pytest.raises(cb.DataError, match=f"not the table that was fitted.*{reason}"):
        result.measure(other, ["a = 1"])


def test_modifiers_too_faint_to_name_still_move_another_population():
    x, rng = covariates(4_000)
    faint = [f"f{j}" for j in range(12)]
    x[faint] = rng.uniform(-1, 1, (len(x), 12))
    effect = 2 * x["a"] + 0.07 * x[faint].sum(axis=1)
    posterior = fit(trial(x, effect), settings=ALL, propensity=0.5).rule_posterior()
    elsewhere = x.assign(a=0, **{name: x[name].abs() for name in faint})
    average = posterior.average(elsewhere).iloc[0]
    assert average["lower"] < 0.07 * 12 / 2 < average["upper"] < 1
