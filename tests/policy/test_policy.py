from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from cre_bayes.cli import main
from cre_bayes.policy.choice import Procedure
from tests.helpers import ROLES, SHRUNK, covariates, model, near, quick_bcf, reloaded, texts, trial

X = covariates(2_000)[0]
EFFECT = 0.2 + 1.6 * X["a"] * (1 - X["b"])
DATA = trial(X, EFFECT)


def fit_policy(data=DATA, learner="t", settings=None, **roles):
    return model(learner, **settings or {}).fit_policy(data, **ROLES | {"propensity": 0.5} | roles)


@pytest.fixture(scope="module")
def plain():
    return fit_policy(cost=1)  # so clear that every fold chooses it


@pytest.fixture(scope="module")
def policy():
    return fit_policy(learner=quick_bcf(), cost=1)


def test_it_finds_the_best_policy_and_its_true_gains(policy):
    assert texts(policy.rules) == ["a = 1 & b = 0"]
    treat, table = policy.predict(DATA), policy.summary()
    assert treat.dtype == bool
    assert near(table.loc["over nobody"], ((EFFECT - 1) * treat).mean(), within=0.077)
    assert near(table.loc["over everyone"], ((1 - EFFECT) * ~treat).mean(), within=0.12)
    assert (policy.chance_positive > 0.99).all()
    np.testing.assert_allclose(
        table["std_error"], policy.summary("sandwich")["std_error"], rtol=0.15
    )


def test_the_gain_is_the_mean_score_under_the_policies_that_other_folds_choose(plain):
    result = model().fit(DATA, **ROLES, propensity=0.5)
    gains = (result.scores()["weighted_score"] - 1) * plain.predict(DATA)
    row = plain.summary("sandwich").loc["over nobody"]
    assert row["estimate"] == pytest.approx(gains.mean())
    assert row["std_error"] == pytest.approx(gains.sem(), rel=2e-3)
    assert [*row.index, *SHRUNK] == list(result.summary().columns)


def test_a_policy_that_fits_noise_shows_no_gain():
    noise = DATA.assign(y=np.random.default_rng(0).normal(size=len(X)))
    policy = fit_policy(noise, settings={"significance": 1}, pseudo_outcome="y")
    as_fitted, held_out = noise["y"] * policy.predict(noise), policy.summary().loc["over nobody"]
    assert policy.rules
    assert held_out["estimate"] < as_fitted.mean() - as_fitted.sem()
    assert near(held_out, 0, within=0.039)


def test_rows_have_no_say_in_the_policy_that_they_value(monkeypatch):
    calls, choose = [], Procedure.choose

    def recorded(self, seen):
        calls.append((self, seen, choose(self, seen)))
        return calls[-1][-1]

    monkeypatch.setattr(Procedure, "choose", recorded)
    fit_policy(cost=1)
    (procedure, everyone, _), *folds, _ = calls
    assert everyone.all()
    assert (sum(~seen for _, seen, _ in folds) == 1).all()
    (_, seen, choice), (scored,) = folds[0], procedure.pairs
    other = replace(scored.fitted, residual=np.where(seen, 1, -1) * scored.fitted.residual)
    again = choose(replace(procedure, pairs=[replace(scored, fitted=other)]), seen)
    assert (again.assignment, again.p_value) == (choice.assignment, choice.p_value)
    np.testing.assert_array_equal(again.benefits.predicted, choice.benefits.predicted)


def test_the_seed_has_no_say_in_the_policy():
    first, second = (fit_policy(settings={"random_state": seed}, cost=0.3) for seed in (1, 2))
    assert first.rules == second.rules
    pd.testing.assert_frame_equal(first.summary("sandwich"), second.summary("sandwich"))


@pytest.mark.parametrize(("cost", "treated"), [(0, True), (1, False)])
def test_a_constant_effect_gives_a_blanket_policy(cost, treated):
    policy = fit_policy(trial(X, np.full(len(X), 0.5)), cost=cost)
    assert policy.rules == []
    assert (policy.predict(X) == treated).all()
    same = policy.summary().loc["over everyone" if treated else "over nobody"]
    assert same[["estimate", "lower", "upper", "p_value"]].tolist() == [0, 0, 0, 1]
    assert ("Treat everyone" if treated else "Treat nobody") in str(policy)


@pytest.mark.parametrize("budget", [0, 0.1, 0.4])
def test_a_budget_is_kept_and_spent_on_those_who_gain_most(budget):
    treat = fit_policy(trial(X, 1.5 + 2 * X["u"]), budget=budget).predict(X)
    assert 0.7 * budget <= treat.mean() <= budget
    assert not budget or X["u"][treat].mean() > 0.4


def test_numpy_scalars_count_as_their_plain_values(tmp_path):
    plain = {"cost": 0.5, "budget": 0.75, "target": "ate"}
    wrapped = {"cost": np.float64(0.5), "budget": np.float32(0.75), "target": np.str_("ate")}
    policy = fit_policy(**wrapped)
    assert str(policy) == str(reloaded(policy, tmp_path)) == str(fit_policy(**plain))


def test_minimising_mirrors_maximising(plain):
    flipped = fit_policy(DATA.assign(y=-DATA["y"]), cost=1, maximize=False)
    pd.testing.assert_frame_equal(flipped.summary("sandwich"), plain.summary("sandwich"), atol=0.01)


def test_a_cost_column_and_modifiers_shape_the_policy():
    data = trial(X, np.ones(len(X))).assign(price=2.0 * X["b"])
    assert texts(fit_policy(data, cost="price").rules) == ["b = 0"]
    assert {v for rule in fit_policy(cost=0.5, modifiers=["a"]).rules for v in rule.variables} == {
        "a"
    }


def test_clusters_weights_and_gaps_work_together():
    data = DATA.assign(site=X.index // 20, w=1.0 + X["b"], a=X["u"].where(X["a"] == 0))
    policy = fit_policy(data, quick_bcf(), cost=1, cluster="site", weights="w", propensity=None)
    assert texts(policy.rules) == ["a is missing & b = 0"]
    truth = np.average((EFFECT - 1) * policy.predict(data), weights=data["w"])
    assert near(policy.summary().loc["over nobody"], truth, within=0.055)


def test_cells_and_ones_own_scores_give_the_same_policy():
    flags = DATA.drop(columns=["u", "v"]).assign(own=4 * (DATA["z"] - 0.5) * DATA["y"])
    cells = fit_policy(flags.drop(columns="own"), settings={"collapse": True}, cost=1)
    rows = fit_policy(flags.drop(columns="own"), cost=1)
    own = fit_policy(flags, cost=1, pseudo_outcome="own")
    assert cells.rules == rows.rules == own.rules != []
    for kind in ("posterior", "sandwich"):
        np.testing.assert_allclose(
            cells.summary(kind)["std_error"], rows.summary(kind)["std_error"], rtol=0.1
        )


def test_targeting_ranks_the_true_benefit(policy):
    targeting = policy.targeting()
    assert (targeting.areas["p_value"] < 0.001).all()
    for ranking in ("learner", "rules"):
        assert near(targeting.quintiles.loc[(ranking, 1)], 0.8, within=0.37)
        assert near(targeting.quintiles.loc[(ranking, 5)], -0.8, within=0.5)
    curves = targeting.curves
    assert curves["toc"].between(curves["toc_lower"], curves["toc_upper"]).all()


def test_it_plots_reports_saves_and_loads(policy, tmp_path):
    loaded = reloaded(policy, tmp_path)
    assert (str(loaded), loaded._repr_html_()) == (str(policy), policy._repr_html_())
    assert loaded.predict(DATA).equals(policy.predict(DATA))
    assert loaded.targeting().curves.equals(policy.targeting().curves)
    assert list(loaded.diagnostics().index) == [("inference", "ATE"), ("inference", "sigma")]
    loaded.report(tmp_path / "policy.html")
    assert (tmp_path / "policy.html").read_text(encoding="utf-8").count("<img") == 4
    assert "a = 1 & b = 0" in loaded.plot().get_title("left")


def test_the_command_line_gives_the_same(plain, tmp_path, capsys):
    DATA.to_csv(tmp_path / "trial.csv", index=False)
    flags = "--outcome y --treatment z --propensity 0.5 --cost 1 --learner t --seed 0 --save"
    assert (
        main(["policy", str(tmp_path / "trial.csv"), *flags.split(), str(tmp_path / "p.cre")]) == 0
    )
    assert "Treat those with a = 1 & b = 0" in capsys.readouterr().out
    np.testing.assert_allclose(cb.load(tmp_path / "p.cre").summary(), plain.summary())


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"cost": "price"}, "1 in the cost column 'price'"),
        ({"cost": np.nan}, "finite"),
        ({"cost": {1: 2.0}}, "control"),
        ({"budget": 1.5}, "budget must be a number from 0 to 1"),
        ({"target": "att"}, "averaged over everyone"),
        ({"scale": "ratio"}, "differences"),
        ({"continuous": True, "propensity": None}, "among arms"),
    ],
)
def test_bad_input_is_refused_before_sampling(no_sampling, roles, message):
    with pytest.raises(ValueError, match=message):
        fit_policy(DATA.assign(price=X["u"].mask(X.index == 3)), **roles)


def test_hillstroms_womens_mail_pays_for_buyers_of_womens_goods(shared):
    data = shared("hillstrom").query("segment != 'Mens E-Mail'").drop(columns="email")
    policy = fit_policy(
        data, outcome="visit", treatment="segment", treated="Womens E-Mail", cost=0.03
    )
    assert any("womens" in rule.variables for rule in policy.rules)
    assert policy.summary().loc["over everyone", "lower"] > 0
