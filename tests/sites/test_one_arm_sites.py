"""A site that lacks an arm says nothing of the effect, however many sites there are."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import cre_bayes as cb
from tests.helpers import ROLES, covariates, fit, model, reloaded

pytestmark = pytest.mark.filterwarnings("ignore:.*has few clusters")


def confounded_by_site(sites, rows=1500):
    """The effect is 1. Sites with higher outcomes treat more."""
    x, rng = covariates(rows)
    site = rng.integers(0, sites, rows)
    level = np.linspace(-1, 1, sites)[site]
    z = 1 * (rng.random(rows) < 0.5 + 0.25 * level)
    return x[["a"]].assign(site=site, z=z, y=3 * level + z + rng.standard_normal(rows))


def by_fixed_effects(data):
    return smf.ols("y ~ z + C(site) + a", data).fit().params["z"]


@pytest.mark.parametrize(
    ("sites", "tiny", "collapse"), [(3, 1, False), (9, 1, False), (6, 6, True), (10, 1, False)]
)
def test_sites_of_one_person_leave_the_others_adjusted_for(sites, tiny, collapse):
    data = confounded_by_site(sites)
    data.loc[: tiny - 1, "site"] = sites + np.arange(tiny)
    with pytest.warns(cb.DataWarning, match=f"arm is lacking in {tiny} cluster"):
        result = fit(data, settings={"collapse": collapse}, cluster="site")
    assert result.summary().iloc[0]["estimate"] == pytest.approx(by_fixed_effects(data), abs=0.03)


def test_a_large_site_without_the_treatment_is_set_aside_among_few(tmp_path):
    data = confounded_by_site(6)
    data.loc[data.site == 0, "y"] -= data.z
    data.loc[data.site == 0, "z"] = 0
    with pytest.warns(cb.DataWarning, match="averaged over the other 5"):
        result = reloaded(fit(data, cluster="site"), tmp_path)
    assert result.summary().iloc[0]["estimate"] == pytest.approx(by_fixed_effects(data), abs=0.03)
    assert list(map(str, result.sites().index)) == list("12345")
    assert len(result.measure(data, ["a = 1"])) == 1


def test_a_site_that_lacks_one_of_three_arms_is_set_aside():
    data = confounded_by_site(6)
    data["z"] = data.z.mask((data.index % 3 == 0) | ((data.site == 0) & (data.z == 1)), 2)
    with pytest.warns(cb.DataWarning, match="arm is lacking in 1 cluster"):
        result = model().fit_arms(data, **ROLES, control=0, cluster="site")
    first = next(iter(result.values())).summary().iloc[0]
    assert first["estimate"] == pytest.approx(by_fixed_effects(data[data.z < 2]), abs=0.04)


@pytest.mark.parametrize("spread", [0.0, 0.45])
def test_comparisons_across_clusters_are_named_only_if_allocation_differs(spread, recwarn):
    x, rng = covariates(1200)
    pair = np.arange(1200) // 2
    z = 1 * (rng.random(1200) < 0.35 + spread * rng.uniform(-0.7, 1, 600)[pair])
    fit(x[["a"]].assign(pair=pair, z=z, y=rng.standard_normal(1200)), cluster="pair")
    assert any("compared across clusters" in str(each.message) for each in recwarn) == (spread > 0)
