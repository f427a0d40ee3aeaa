"""The four steps: they are `fit`, they sample once, and they name the right call."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import cre_bayes as cb
from tests.helpers import ROLES, SPLIT, TRUE_RULES, covariates, model, reloaded, texts, trial
from tests.saved_kinds import shown, studies

pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")

KINDS = {
    name: each
    for name, each in studies().items()
    if each[0] in ("fit", "fit_panel", "fit_arms") and name != "second"
}


def later_steps(own, pseudo):
    return own.estimate(own.select(own.propose(pseudo)))


@pytest.fixture(scope="module")
def pseudo(study):
    return model().pseudo_outcomes(study.data, **ROLES)


@pytest.mark.parametrize("kind", KINDS)
def test_the_steps_are_fit(kind):
    method, data, roles, settings = KINDS[kind]
    own = model(**settings)
    whole = getattr(own, method)(data, **ROLES | roles)
    first = own.pseudo_outcomes(data, **ROLES | roles)
    if method == "fit_arms":
        whole, first = whole[2], first[2]
    candidates = own.propose(first)
    selection = own.select(candidates)
    result = own.estimate(selection)

    assert shown(result) == shown(whole)
    pd.testing.assert_frame_equal(first.scores(), whole.scores())
    assert set(result.rules) <= set(selection.rules)
    for step in (first, candidates, selection):
        assert "Next:" in " ".join(str(step).split())
        assert "<table" in step._repr_html_() or not selection.rules
        assert step.plot().get_title("left")


def test_later_steps_never_sample_and_serve_any_settings(study, pseudo, request):
    other = {"discovery": cb.Discovery(cutoff=0.9), "max_depth": 3, "significance": 0.01}
    expected = model(**other).fit(study.data, **ROLES)
    request.getfixturevalue("no_sampling")
    assert shown(later_steps(model("bcf", **other), pseudo)) == shown(expected)


def test_the_draws_are_the_learners():
    _, data, _, settings = KINDS["bcf"]
    first = model(**settings).pseudo_outcomes(data, **ROLES)
    assert first.draws.sizes == {"chain": 2, "draw": 30, "row": len(data)}
    np.testing.assert_allclose(first.draws.mean("row"), first.idata.posterior["ate"], rtol=1e-4)
    assert np.corrcoef(first.draws.mean(["chain", "draw"]), data.a)[0, 1] > 0.95


def test_a_learner_without_a_posterior_has_no_draws(pseudo):
    assert pseudo.draws is None
    assert pseudo.idata is None


def test_an_extra_rule_joins_the_pool_and_faces_the_same_test(pseudo):
    own = model()
    candidates = own.propose(pseudo, extra=["x9 = 1 & x10 = 1"])
    assert "x9 = 1 & x10 = 1" in texts(candidates.rules)
    assert texts(own.estimate(own.select(candidates)).rules) == TRUE_RULES


def test_fixed_rules_are_a_plain_regression_of_the_scores(tmp_path):
    x, _ = covariates(800)
    first = model().pseudo_outcomes(trial(x, x.a), **ROLES, propensity=0.5)
    result = reloaded(model().estimate(first, rules=["a = 1", "b = 1"]), tmp_path)
    plain = sm.OLS(first.scores().weighted_score, sm.add_constant(x[["a", "b"]]))
    plain = plain.fit(cov_type="HC3")

    table = result.summary(interval="sandwich").loc[["a = 1", "b = 1"]]
    np.testing.assert_allclose(table.estimate, plain.params[1:])
    np.testing.assert_allclose(table[["lower", "upper"]], plain.conf_int()[1:], atol=0.01)


def test_a_step_given_the_wrong_thing_names_the_right_call(study, pseudo):
    own = model()
    candidates = own.propose(pseudo)
    for step, given, call in [
        (own.propose, study.data, "model.pseudo_outcomes"),
        (own.propose, candidates, "model.select"),
        (own.select, pseudo, "model.propose"),
        (own.estimate, candidates, "model.select"),
        (own.estimate, pseudo, "rules="),
    ]:
        with pytest.raises(TypeError, match=call):
            step(given)
    with pytest.raises(ValueError, match="never samples"):
        model(**SPLIT).propose(pseudo)


def test_an_extra_rule_is_disclosed(pseudo, tmp_path):
    own = model()
    result = own.estimate(own.select(own.propose(pseudo, extra=["x9 = 1 & x10 = 1"])))
    reloaded(result, tmp_path).report(tmp_path / "report.html")
    assert "we added x9 = 1" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_rule_longer_than_the_search_is_shrunk_towards_its_own_effect():
    x, _ = covariates(1500)
    data = trial(x, 3 * x.a * x.b * (x.u > 0))
    rule = "a = 1 & b = 1 & u > 0"
    own = model(max_depth=1)
    fixed = own.estimate(own.pseudo_outcomes(data, **ROLES), rules=[rule]).summary()
    named = own.fit(data, **ROLES, subgroups=[rule]).prespecified()
    for table in (fixed, named):
        assert table["shrunk"].iloc[-1] == pytest.approx(3, abs=0.35)


def test_no_rule_of_ones_own_describes_a_few_sites():
    x, _ = covariates(600)
    data = trial(x.assign(site=x.index % 6, large=x.index % 2), 1)
    own = model()
    first = own.pseudo_outcomes(data, **ROLES, cluster="site")
    with pytest.raises(cb.DataError, match="describes sites"):
        own.estimate(first, rules=["large = 1"])
    with pytest.raises(cb.DataError, match="describes sites"):
        own.propose(first, extra=["large = 1"])


def test_a_fixed_rule_that_was_no_finding_does_not_replicate():
    x, _ = covariates(600)
    first = model().estimate(model().pseudo_outcomes(trial(x, 1), **ROLES), rules=["b = 1"])
    second = first.validate(trial(x, 1 + x.b, seed=1), progressbar=False)
    assert "had no clear difference to replicate" in second.checks()["detail"].iloc[0]


def test_a_share_for_the_treated_is_of_the_treated():
    x, rng = covariates(1000)
    z = 1 * (rng.random(1000) < 0.2 + 0.5 * x.a)
    data = x.assign(z=z, y=z * x.a + rng.standard_normal(1000))
    result = model().estimate(model().pseudo_outcomes(data, **ROLES, target="att"), ["a = 1"])
    assert f"{x.a[z == 1].mean():.0%} of the treated" in " ".join(str(result).split())


def test_the_split_does_not_use_predictions_that_saw_every_row():
    x, _ = covariates(600)
    data = trial(x, x.a)
    own = model(**SPLIT)
    given = own.pseudo_outcomes(data.assign(tau=x.u), **ROLES, pseudo_outcome="tau")
    plain = own.pseudo_outcomes(data, **ROLES)
    assert own.propose(given).rules == own.propose(plain).rules
