"""How the effect differs between sites, apart from how it differs between people."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.sites import ROLES, by_pymc, in_sites
from tests.helpers import SHRUNK, model, quick_bcf, reloaded, texts

pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")


def fit(table, learner="t", search="all", **roles):
    return model(learner, search=search).fit(table, **ROLES | roles)


def draw(*design, **more):
    return in_sites(np.random.default_rng(0), *design, **more)


def said(result):
    return " ".join(str(result).split())


TABLE, EFFECTS, _ = draw(40, 0.8, 4_000, adds=0.6)


@pytest.fixture(scope="module")
def result():
    return fit(TABLE, quick_bcf())


def test_the_sites_effects_and_their_spread_are_found(result, tmp_path):
    loaded = reloaded(result, tmp_path)
    sites = loaded.sites()
    assert list(sites) == ["rows", "estimate", "lower", "upper", *SHRUNK]
    assert sites["rows"].to_dict() == TABLE.site.value_counts().to_dict()
    assert np.mean((sites.shrunk_lower < EFFECTS) & (sites.shrunk_upper > EFFECTS)) > 0.85
    assert loaded.site_spread["estimate"] == pytest.approx(EFFECTS.std(), abs=0.12)
    assert loaded.rule_posterior().spread["upper"] > np.hypot(EFFECTS.std(), 0.3)
    assert "Between the 40 sites" in said(loaded) and texts(loaded.rules) == ["b = 1"]
    assert len(loaded.plot("sites").get_yticks()) == 40
    loaded.report(tmp_path / "report.html")


@pytest.mark.slow
def test_the_hierarchical_fit_is_that_of_pymc():
    result = fit(draw(8, 0.3)[0])
    sites = result.sites(site_size=0.5)
    spread, effects = by_pymc(sites["estimate"], (sites["upper"] - sites["lower"]) / 3.92, 0.5)
    np.testing.assert_allclose(sites["shrunk"], effects.mean(axis=0), atol=0.015)
    np.testing.assert_allclose(
        sites["shrunk_upper"], np.quantile(effects, 0.975, axis=0), atol=0.05
    )
    ours = result.rule_posterior(site_size=0.5).site_spread[["lower", "estimate", "upper"]]
    np.testing.assert_allclose(ours, np.quantile(spread, [0.025, 0.5, 0.975]), rtol=0.15, atol=0.02)


def test_a_row_is_predicted_at_its_own_site_or_at_a_new_one(result):
    posterior = result.rule_posterior()
    own = posterior.predict(TABLE)
    gaps = own["estimate"].groupby(TABLE.site).mean() - result.sites()["shrunk"]
    assert np.ptp(gaps) < 0.02 and abs(gaps.mean()) < 0.05
    assert own["estimate"].mean() == pytest.approx(result.summary().loc["ATE", "shrunk"], abs=0.005)
    for rows in (TABLE.drop(columns="site"), TABLE.assign(site=99)):
        new = posterior.predict(rows[:50])
        assert (new["upper"] - new["lower"]).min() > 2.5 and new["above_zero"].max() < 0.95
    by_site = posterior.average(TABLE, by="site")["estimate"]
    np.testing.assert_allclose(by_site, own["estimate"].groupby(TABLE.site).mean(), atol=0.01)
    with pytest.warns(cb.DataWarning, match="averages over sites"):
        result.predict_interval(TABLE[:3])


@pytest.mark.parametrize("sites", [6, 30])
def test_age_is_no_modifier_if_only_the_sites_mean_age_goes_with_the_effect(sites):
    result = fit(draw(sites, 0, 6_000, by_mean_age=2.5)[0])
    assert not result.rules and result.rule_posterior().variables.loc["age", "probability"] < 0.4
    assert "higher mean of age have higher effects" in said(result)


def test_a_rule_is_measured_by_least_squares_within_sites(result):
    scores, b = (
        result.scores()["weighted_score"],
        TABLE.b - TABLE.groupby("site").b.transform("mean"),
    )
    summary, group = result.summary()["estimate"], result.subgroups().loc["b = 1"]
    assert summary["b = 1"] == pytest.approx(b @ scores / (b @ b))
    assert group["estimate"] - group["outside"] == pytest.approx(summary["b = 1"])


def test_a_sites_own_characteristic_is_judged_by_the_number_of_sites():
    def with_city(sites, adds):
        table = draw(sites, 0.5, 4_000)[0].assign(city=lambda t: t.site % 2)
        return fit(table.assign(y=table.y + adds * table.z * table.city), covariates=None)

    assert texts(with_city(60, 1.5).rules) == ["city = 1"]
    assert not with_city(60, 0).rules and not with_city(4, 1).rules


def test_the_detectable_difference_is_that_within_sites():
    detectable = float(
        said(fit(draw(40, 1.0, 4_000)[0])).split("difference of about ")[1].split()[0]
    )
    assert 0.2 < detectable < 0.35  # about four standard errors of 4 / √4000


@pytest.mark.parametrize("search", ["all", "split"])
def test_four_sites_one_of_them_tiny_and_with_one_arm(search, tmp_path):
    table = draw(3, 0.5, 600)[0]
    table = pd.concat([table, table[table.z == 1][:3].assign(site=3)], ignore_index=True)
    result = fit(table, search=search, subgroups=["site"])
    sites = result.sites()
    assert sites["estimate"].isna().tolist() == [False, False, False, True]
    assert sites[SHRUNK].notna().all().all() and "half-t prior" in said(result)
    np.testing.assert_allclose(result.subgroup_table().loc["site", "shrunk"], sites["shrunk"])
    assert result.rule_posterior(site_size=0.01).site_spread["upper"] < result.site_spread["upper"]
    result.save(tmp_path / "private.cre", rows=False)
    private = cb.load(tmp_path / "private.cre")
    pd.testing.assert_series_equal(private.site_spread, result.site_spread)
    with pytest.raises(ValueError, match="rows=False"):
        private.sites()


@pytest.mark.parametrize("scale", ["odds", "ratio", "hazard"])
def test_on_a_scale_of_ratios_with_weights_and_confounding(scale):
    rng = np.random.default_rng(0)
    table = draw(20, 0, 9_000)[0].assign(w=rng.uniform(1, 2, 9_000))
    table["z"] = 1 * (rng.logistic(size=9_000) < 0.5 * table.u)
    effects = rng.normal(0, 0.7, 20)
    link = rng.normal(-2, 0.3, 20)[table.site] + 0.3 * table.u + table.z * effects[table.site]
    roles = {"scale": scale, "weights": "w", "propensity": None}
    if scale == "hazard":
        time = rng.exponential(np.exp(-link))
        table, roles = table.assign(y=time.clip(max=2), e=time < 2), roles | {"event": "e"}
    else:
        table["y"] = (
            rng.poisson(np.exp(link)) if scale == "ratio" else rng.logistic(size=9_000) < link
        )
    result = fit(table, **roles)
    assert result.site_spread["estimate"] == pytest.approx(effects.std(), abs=0.17)
    assert np.corrcoef(np.log(result.sites()["shrunk"]), effects)[0, 1] > 0.6


def test_whole_clusters_have_no_effects_of_their_own():
    result = fit(TABLE.assign(z=TABLE.site % 2), covariates=["u"])
    with pytest.raises(ValueError, match="assigned whole"):
        result.sites()
    assert "that the modifiers predict" in said(result)
