"""One fit gives one direct estimate, one shrunk estimate and one verdict, in any kind of study."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import Ridge

from tests.helpers import ROLES, SHRUNK, covariates, quick_model

ROWS, RULE = 1_600, "a = 1"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def confounded(seed):
    """The treatment follows u, and the rows with a = 1 gain more and have more noise."""
    x, rng = covariates(ROWS, seed)
    z = rng.binomial(1, expit(x["u"]))
    y = x["u"] + z * (0.5 + 1.5 * x["a"]) + (1 + x["a"]) * rng.normal(size=ROWS)
    return x.assign(z=z, y=y), rng


def with_roles(**roles):
    return lambda seed: (confounded(seed)[0], roles)


def weighted(seed):
    data, rng = confounded(seed)
    return data.assign(w=rng.uniform(1, 4, ROWS)), {"weights": "w"}


def clustered(seed):
    return confounded(seed)[0].assign(site=np.arange(ROWS) // 20), {"cluster": "site"}


def missing(seed):
    data, rng = confounded(seed)
    return data.assign(y=data["y"].mask(rng.random(ROWS) < 0.15)), {"drop_missing": "adjust"}


def risks(scale):
    def draw(seed):
        data, rng = confounded(seed)
        y = rng.binomial(1, 0.2 + 0.6 * data["z"] * data["a"])
        return data.assign(y=y), {"scale": scale}

    return draw


def rates(seed):
    data, rng = confounded(seed)
    years = rng.uniform(1, 3, ROWS)
    y = rng.poisson(years * (1 + 2 * data["z"] * data["a"]))
    return data.assign(y=y, years=years), {"exposure": "years", "scale": "ratio"}


def survival(seed):
    data, rng = confounded(seed)
    time, end = rng.exponential(1 + 4 * data["z"] * data["a"]), rng.exponential(8, ROWS)
    return data.assign(y=np.minimum(time, end), e=time < end), {"event": "e", "horizon": 3}


def hazard(seed):
    return survival(seed)[0], {"event": "e", "scale": "hazard"}


def dose(seed):
    data, rng = confounded(seed)
    z = data["u"] + rng.normal(size=ROWS)
    return data.assign(z=z, y=rng.normal(z * data["a"])), {"continuous": True}


def instrument(seed):
    data, rng = confounded(seed)
    z = data["z"] * rng.binomial(1, 0.6 + 0.2 * data["a"])
    return data.assign(o=data["z"], z=z, y=rng.normal(2 * z * data["a"])), {"instrument": "o"}


def panel(seed):
    """Units with a = 1 tend to start earlier, and effects grow with time."""
    units, rng = covariates(500, seed)
    start = np.where(rng.random(500) < 0.4, 9, 3 - rng.binomial(2, 0.3 + 0.4 * units["a"]))
    data = units.assign(id=units.index).merge(pd.DataFrame({"t": range(4)}), how="cross")
    since = data["t"] - start[data["id"]]
    y = rng.normal((since >= 0) * (1 + since + 2 * data["a"]))
    return data.assign(z=since >= 0, y=y), {"unit": "id", "time": "t"}


KINDS = {
    "two arms": with_roles(),
    "att": with_roles(target="att"),
    "overlap": with_roles(target="overlap"),
    "risk difference": risks("difference"),
    "risk ratio": risks("ratio"),
    "rate ratio": rates,
    "odds ratio": risks("odds"),
    "arms": lambda seed: (
        confounded(seed)[0].eval("z = z * (1 + b)").drop(columns="b"),
        {"control": 0},
    ),
} | {
    each.__name__: each
    for each in (weighted, clustered, missing, survival, hazard, dose, instrument, panel)
}


@cache
def fitted(kind, seed, search):
    data, roles = KINDS[kind](seed)
    analysis, roles = quick_model(search=search, max_depth=1), ROLES | roles | {"subgroups": [RULE]}
    if kind == "dose":
        analysis.set_params(learner__propensity_model=Ridge())
    if kind == "arms":
        return data, analysis.fit_arms(data, **roles)[1]
    return data, (analysis.fit_panel if kind == "panel" else analysis.fit)(data, **roles)


def marked(ax, markers):
    return [line.get_xdata()[0] for line in ax.lines if line.get_marker() in markers]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=2)
@given(seed=st.integers(0, 1_000))
def test_one_comparison_has_one_direct_and_one_shrunk_estimate(kind, seed):
    data, result = fitted(kind, seed, "all")
    summary, group = result.summary(), result.subgroups().loc[RULE]
    named, modifier = result.prespecified().loc[RULE], result.modifiers().loc["a"]
    for column in ("estimate", *SHRUNK):
        assert modifier[column] == pytest.approx(named[column])
    assert (group["estimate"], group["outside"]) == pytest.approx(
        (named["inside"], named["outside"])
    )
    assert result.curve("a")["estimate"].tolist() == pytest.approx(
        [group["outside"], group["estimate"]]
    )
    shrunk = result.rule_posterior().subgroups().loc[RULE, ["estimate", "lower", "upper"]]
    assert group[SHRUNK].tolist() == pytest.approx(shrunk.tolist())

    ax = result.plot()
    assert marked(ax, "Ds")[-2:] == pytest.approx([named["inside"], named["outside"]])
    assert marked(ax, "d")[-2] == pytest.approx(group["shrunk"])
    if len(result.rules) == 1:
        assert summary.loc["baseline", "estimate"] == pytest.approx(group["outside"])
        for column in ("estimate", *SHRUNK):
            assert summary.loc[RULE, column] == pytest.approx(named[column])
        predicted = result.predict(data).groupby(data["a"]).agg(["min", "max"]).to_numpy()
        expected = [[summary.loc["baseline", "shrunk"]] * 2, [group["shrunk"]] * 2]
        np.testing.assert_allclose(predicted, expected)


@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if "ratio" not in kind and kind != "hazard"]
)
@pytest.mark.parametrize("search", ["all", "split"])
def test_differences_average_to_the_overall_effect(kind, search):
    data, result = fitted(kind, 0, search)
    summary, named = result.summary(), result.prespecified().loc[RULE]
    share, rules = summary.loc[RULE, "share"], summary.iloc[2:]
    assert named["inside"] - named["outside"] == pytest.approx(named["estimate"])
    average = share * named["inside"] + (1 - share) * named["outside"]
    assert average == pytest.approx(summary.loc["ATE", "estimate"])
    for column in ("estimate", "shrunk"):
        average = summary.loc["baseline", column] + rules["share"] @ rules[column]
        assert average == pytest.approx(summary.loc["ATE", column])
    if kind in ("panel", "instrument"):  # their scores are not weighted as their table's rows are
        return
    weight, inside = result.scores()["weight"].to_numpy(), (data["a"] == 1).to_numpy()
    rows = result.rule_posterior().predict(data)["estimate"]
    if kind == "clustered":  # a group's effect is standardised to the mix of sites
        assert np.average(rows, weights=weight) == pytest.approx(
            summary.loc["ATE", "shrunk"], abs=0.005
        )
        # A new site is centred on the mean over sites, and not over people.
        rows = result.rule_posterior().predict(data.drop(columns="site"))["estimate"]
        rows += summary.loc["ATE", "shrunk"] - np.average(rows, weights=weight)
    assert np.average(rows, weights=weight) == pytest.approx(summary.loc["ATE", "shrunk"])
    shrunk = result.subgroups().loc[RULE, "shrunk"]
    assert np.average(rows, weights=weight * inside) == pytest.approx(shrunk)


@pytest.mark.parametrize("kind", ["risk ratio", "rate ratio", "instrument", "panel"])
def test_elsewhere_the_rows_shrunk_effects_are_near_their_groups(kind):
    data, result = fitted(kind, 0, "all")
    rows = result.rule_posterior().predict(data)["estimate"][data["a"] == 1]
    assert rows.mean() == pytest.approx(result.subgroups().loc[RULE, "shrunk"], rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
def test_a_confirmed_rule_stands_beside_a_verdict_that_effects_vary(kind):
    result = fitted(kind, 0, "all")[1]
    assert RULE in map(str, result.rules)
    assert result.heterogeneity.p_value < 0.01 and result.rule_posterior().probability > 0.95
    assert str(result).count("Effects vary") == 1 and "effects vary" not in str(result)


def test_adjusted_arm_means_are_those_of_the_scores_and_exports_hold_the_tables(tmp_path):
    data, result = fitted("two arms", 0, "all")
    scores, inside = result.scores(), data["a"] == 1
    treated = data["y"] - scores["residual"] + (1 - data["z"]) * scores["effect"]
    treated += data["z"] * scores["residual"] / scores["propensity"]
    assert result.subgroups().loc[RULE, "expected_treated"] == pytest.approx(treated[inside].mean())
    for name in ("summary", "subgroups", "prespecified", "modifiers"):
        table = getattr(result, name)()
        assert list(table)[-3:] == SHRUNK
        result.export(tmp_path / "table.csv", table=name)
        written = pd.read_csv(tmp_path / "table.csv")
        np.testing.assert_allclose(written[["estimate", *SHRUNK]], table[["estimate", *SHRUNK]])
