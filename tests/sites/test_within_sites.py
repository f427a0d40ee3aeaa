"""The effect is the one within sites, and a new site has one answer."""

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from tests.helpers import covariates, fit, model, quick_fit, trial


@pytest.mark.parametrize(
    ("count", "roles"),
    [(6, {}), (40, {}), (200, {}), (40, {"scale": "ratio"}), (40, {"scale": "odds"})],
)
def test_arms_are_compared_within_sites_whose_allocation_differs(count, roles):
    x, rng = covariates(4_000)
    site = np.arange(len(x)) % count
    data = x.assign(site=site, z=rng.binomial(1, np.where(site % 2, 0.75, 0.3)))
    data["y"] = rng.binomial(1, np.where(site % 2, 0.6, 0.15))
    overall = fit(data, cluster="site", **roles).summary()["estimate"].iloc[0]
    assert overall == pytest.approx(1 if roles else 0, abs=0.2 if roles else 0.045)


def test_sites_that_lack_one_of_several_arms_are_set_aside_aloud():
    x, rng = covariates(1_500)
    site = np.arange(len(x)) % 50
    data = x.assign(site=site, z=rng.integers(0, np.where(site < 5, 2, 3)))
    data["y"] = rng.normal(data.z + 5.0 * (site < 5))
    with pytest.warns(cb.DataWarning, match=r"lacking in 5 clusters of 'site' \(150 rows\)"):
        arms = model().fit_arms(data, outcome="y", treatment="z", control=0, cluster="site")
    np.testing.assert_allclose(arms.summary().xs("ATE", level="term")["estimate"], [1, 2], atol=0.2)
    assert list(arms[1].sites().index) == list(range(5, 50))


def test_a_new_site_has_one_interval():
    x, rng = covariates(4_400)
    site = np.repeat(np.arange(44), [600] * 4 + [50] * 40)
    data = trial(x, np.r_[[1.5] * 4, rng.normal(0, 0.2, 40)][site]).assign(site=site)
    result = quick_fit(data, cluster="site")
    there = result.rule_posterior().average(data.assign(site=99))[["lower", "upper"]].iloc[0]
    np.testing.assert_allclose(there, result.site_spread[["new_lower", "new_upper"]], atol=0.1)
    assert "not knowing its case mix" in " ".join(str(result).split())


def test_every_site_has_its_own_noise():
    x, rng = covariates(3_000)
    site = np.arange(len(x)) % 300
    data = x.assign(site=site, z=np.arange(len(x)) // 300 % 2)
    data["y"] = rng.normal(data.z * rng.normal(1, 0.7, 300)[site])
    one_each = data.head(1).merge(pd.Series(range(-300, 300), name="s"), "cross").eval("site = s")
    draws = (
        quick_fit(data, cluster="site").rule_posterior().draws(one_each).to_numpy().reshape(-1, 600)
    )
    assert (np.corrcoef(draws.T) - np.eye(600)).max() < 0.3
