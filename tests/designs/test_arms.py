import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax
from sklearn.dummy import DummyRegressor

import cre_bayes as cb
from cre_bayes.cli import main
from tests.helpers import (
    ROLES,
    covariates,
    fit,
    model,
    near,
    quick_bcf,
    quick_fit,
    quick_model,
    reloaded,
    texts,
    trial,
)

X, RNG = covariates(3_000)
CHANCES = softmax(np.column_stack([0 * X["u"], 1.2 * X["a"] - 0.6, X["u"] - X["a"]]), axis=1)
ARM = (RNG.random((len(X), 1)) > CHANCES.cumsum(axis=1)).sum(axis=1)
EFFECTS = {"drug": 2.0 * X["a"], "talk": 1.0 + 0 * X["a"]}
DATA = X.assign(
    z=np.array(["none", *EFFECTS])[ARM],
    y=RNG.normal(X["u"] + np.choose(ARM, [0 * X["a"], *EFFECTS.values()])),
)
ARMS = ROLES | {"control": "none"}


@pytest.mark.parametrize("learner", ["t", "aipw", "x", quick_bcf()], ids=str)
@pytest.mark.slow
def test_every_arm_is_compared_for_the_whole_population(learner):
    results = model(learner).fit_arms(DATA, **ARMS)
    assert [texts(each.rules) for each in results.values()] == [["a = 1"], []]
    for arm, effect in EFFECTS.items():
        assert near(results.summary().loc[(arm, "ATE")], effect.mean(), within=0.17)
    assert results["drug"].summary().loc["a = 1", "share"] == pytest.approx(X["a"].mean())
    assert results["drug"].settings["significance"] == 0.025


def test_known_chances_are_enough_without_an_outcome_model():
    data = DATA.assign(p=CHANCES[:, 1], q=CHANCES[:, 2])
    useless = cb.TLearner(DummyRegressor(strategy="constant", constant=0))
    results = model(useless).fit_arms(data, **ARMS, propensity={"drug": "p", "talk": "q"})
    for arm, chance in zip(EFFECTS, CHANCES.T[1:], strict=True):
        weighted = data["y"] * ((data["z"] == arm) / chance - (ARM == 0) / CHANCES[:, 0])
        row = results[arm].summary("sandwich").loc["ATE"]
        assert [row["estimate"], row["std_error"]] == pytest.approx(
            [weighted.mean(), weighted.sem()], rel=1e-3
        )


@pytest.mark.parametrize("roles", [{}, {"propensity": 0.5}])
def test_two_arms_give_exactly_what_fit_does(roles):
    data = trial(X, 2.0 * X["a"])
    results = quick_model().fit_arms(data, **ROLES, control=0, **roles)
    pd.testing.assert_frame_equal(results[1].summary(), quick_fit(data, **roles).summary())


def test_they_plot_report_and_save_together(tmp_path):
    data = DATA.assign(site=X.index // 30)
    results = model(quick_bcf()).fit_arms(data, **ARMS, cluster="site", subgroups=["b = 1"])
    loaded = reloaded(results, tmp_path)
    assert str(loaded) == str(results)
    assert {"z = drug", "z = talk", "a = 1"} <= {each.get_text() for each in loaded.plot().texts}
    loaded.report(tmp_path / "arms.html")
    assert "talk against none" in (tmp_path / "arms.html").read_text(encoding="utf-8")


def test_survival_and_ratios_take_several_arms():
    times = DATA.assign(y=RNG.exponential(1.0 + (ARM == 2)), lost=RNG.exponential(3, len(X)))
    times = times.assign(died=times["y"] < times["lost"], y=times[["y", "lost"]].min(axis=1))
    found = model(quick_bcf()).fit_arms(times.drop(columns="lost"), **ARMS, event="died", horizon=1)
    assert near(
        found.summary().loc[("talk", "ATE")], np.expm1(-1) - 2 * np.expm1(-0.5), within=0.064
    )
    risks = DATA.assign(y=RNG.binomial(1, 0.2 * (1 + (ARM == 2))))
    row = model().fit_arms(risks, **ARMS, scale="ratio").summary().loc[("talk", "ATE")]
    assert abs(np.log(row["estimate"] / 2)) < 0.2


def test_rates_with_known_chances_allow_for_an_arm_that_shortens_follow_up():
    rng = np.random.default_rng(1)
    arm = rng.integers(0, 3, len(X))
    time = np.where((arm == 1) & (X["a"] == 1), 0.3, 1.0)
    data = X.assign(z=arm, t=time, y=rng.poisson(time * (1 + 3 * X["a"] + arm)))
    data["town"] = (X.index % 15).astype(str).map("town {}".format)
    found = model().fit_arms(data, **ROLES, control=0, propensity=1 / 3, exposure="t").summary()
    assert all(near(found.loc[(each, "ATE")], each, within=0.28) for each in (1, 2))


def test_a_policy_picks_an_arm_for_each_person(tmp_path):
    policy = model().fit_policy(DATA, **ARMS, cost={"drug": 0.5, "talk": 0.2})
    policy = reloaded(policy, tmp_path)
    assert policy.predict(X).tolist() == np.where(X["a"], "drug", "talk").tolist()
    assert near(policy.summary().loc["over nobody"], np.where(X["a"], 1.5, 0.8).mean(), within=0.14)
    assert near(policy.summary().loc["over everyone"], 0.7 * X["a"].mean(), within=0.17)
    np.testing.assert_allclose(
        policy.summary()["std_error"], policy.summary("sandwich")["std_error"], rtol=0.1
    )
    assert policy.targeting(arm="drug").areas.loc[("learner", "Qini"), "p_value"] < 0.001


def test_the_command_line_takes_a_control(tmp_path, capsys):
    DATA.to_csv(tmp_path / "arms.csv", index=False)
    command = [
        "fit",
        str(tmp_path / "arms.csv"),
        "--outcome",
        "y",
        "--treatment",
        "z",
        "--learner",
        "t",
    ]
    assert main(command) == 2
    assert "--control" in capsys.readouterr().err
    assert main([*command, "--control", "none", "--chances", "drug=0.3", "talk=0.3"]) == 0
    assert "=== z = talk ===" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"control": "placebo"}, "no level 'placebo'"),
        ({"propensity": 0.5}, "add up to 1"),
        ({"propensity": "v"}, "'v'"),
        ({"propensity": {"drug": 0.3}}, "an entry for each of 'drug', 'talk'"),
        ({"propensity": {"none": 0.1, "drug": 0.3, "talk": 0.3}}, "add up to 1"),
        ({"target": "att"}, "same population"),
        ({"treatment": "u"}, "continuous=True"),
    ],
)
def test_bad_input_is_refused_before_sampling(no_sampling, roles, message):
    with pytest.raises(ValueError, match=message):
        model().fit_arms(
            DATA.assign(z=DATA["z"] if "treatment" not in roles else 0), **ARMS | roles
        )


def test_fit_refuses_and_names_fit_arms(no_sampling):
    with pytest.raises(cb.DataError, match="fit_arms"):
        fit(DATA)


def test_two_arms_are_contrasted_with_allowance_for_their_shared_control(tmp_path):
    data = DATA.assign(p=CHANCES[:, 1], q=CHANCES[:, 2])
    useless = cb.TLearner(DummyRegressor(strategy="constant", constant=0))
    roles = ARMS | {"propensity": {"drug": "p", "talk": "q"}, "subgroups": ["a"]}
    quick_model().set_params(learner=useless).fit_arms(data, **roles).save(
        tmp_path / "shared.cre", rows=False
    )
    results = cb.load(tmp_path / "shared.cre")
    weighted = data.y * ((ARM == 1) / data.p - (ARM == 2) / data.q)
    table = results.contrast("drug", "talk")
    for key, own in {("All rows", ""): weighted, ("a", "1"): weighted[data.a == 1]}.items():
        row = table.loc[key]
        assert row["estimate"] == pytest.approx(own.mean())
        assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * own.sem(), rel=0.02)
    own = results["drug"].summary().loc["ATE", ["estimate", "upper", "lower"]]
    assert results.contrast("none", "drug").iloc[0, :3].tolist() == (-own).tolist()
    with pytest.raises(ValueError, match="second must be one of 'none', 'talk'"):
        results.contrast("drug", "drug")
    results.export(
        tmp_path / "c.csv", table="contrast", first="drug", second="talk", labels={"drug": "Pill"}
    )
    np.testing.assert_allclose(pd.read_csv(tmp_path / "c.csv")["lower"], table["lower"])


@pytest.fixture(scope="module")
def clipped_arms():
    model = quick_model(clip=0.2)
    return model.fit_arms(DATA.head(600), **ARMS, subgroups=["b"])


def test_clipped_probabilities_are_counted(clipped_arms):
    result = clipped_arms["talk"]
    clipped = result.overlap()["clipped"]
    at_bound = np.isclose(result.scores()["propensity"], 0.2) & (ARM[:600] == 2)
    assert clipped["treated"] == at_bound.sum() > 0
    assert f"control at 0.200, which affected {clipped.sum()} rows" in result.methods()


def test_the_arms_have_paragraphs_and_their_contrast_names_them(clipped_arms, tmp_path):
    *paragraphs, works = clipped_arms.methods().split("\n\n")
    for said, (arm, result) in zip(paragraphs, clipped_arms.items(), strict=True):
        own, cited = result.methods().split("\n\n")
        assert said == f"z = {arm}\n{own}"
        assert sorted(cited.splitlines()) == works.splitlines()

    path = tmp_path / "contrast.md"
    clipped_arms.export(
        path, table="contrast", first="talk", second="drug", labels={"drug": "Pill"}
    )
    written = path.read_text("utf-8")
    assert "Effect of talk against Pill on y" in written
    assert "| Difference in means (95% CI) |" in written
