"""Hazard ratios under ties, and under censoring that follows the covariates."""

import numpy as np
import pytest

from cre_bayes.designs.survival.cox import RiskSets
from cre_bayes.designs.survival.times import CensoringWeights
from tests.designs.test_scales import NoCovariates, cox
from tests.helpers import ROLES, covariates, fit, model, near

HAZARD = {"event": "e", "scale": "hazard", "propensity": 0.5}
ALL = {"search": "all", "max_depth": 1}
pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")


def at_visits(rows, visits, seed=0):
    x, rng = covariates(rows, seed)
    z = rng.integers(0, 2, rows)
    time = np.ceil(visits * rng.exponential(0.6 * np.exp(0.9 * z - 0.4 * x.b)))
    end = rng.integers(1, visits + 3, rows).clip(max=visits)
    return x.assign(z=z, y=np.minimum(time, end), e=time <= end)


def efrons_score(table, weight, log_ratio):
    """By the definition, with a weight for each row and visit."""
    score = 0.0
    for (_, time), dead in table[table.e].groupby(["b", "y"]):
        own = weight[:, int(time) - 1]
        dies = table.index.isin(dead.index)
        hazard = own * np.exp(log_ratio * table.z) * (table.y >= time) * (table.b == dead.b.iloc[0])
        score += own[dies] @ dead.z
        for gone in np.arange(len(dead)) / len(dead):
            score -= own[dies].mean() * np.average(table.z, weights=hazard * (1 - gone * dies))
    return score


def risk_sets(table, weight, censoring=None):
    time, event, z = table[["y", "e", "z"]].to_numpy(float).T
    return RiskSets.of(time, event, z, weight, table.b.to_numpy(), censoring)


@pytest.mark.parametrize("visits", [2, 6])
def test_tied_hazard_ratios_are_efrons_overall_and_by_level(visits):
    table = at_visits(900, visits)
    rows = fit(table, NoCovariates(), **HAZARD, subgroups=["b"]).subgroup_table()
    groups = [table, table[table.b == 0], table[table.b == 1]]
    for found, own in zip(rows["estimate"].iloc[[0, -2, -1]], groups, strict=True):
        assert np.log(found) == pytest.approx(cox(own)[0], abs=1e-6)


@pytest.mark.parametrize("varying", [False, True])
def test_the_parts_add_up_to_efrons_sums_with_strata_and_weights(varying):
    table, rng = at_visits(120, 4), np.random.default_rng(1)
    case = rng.uniform(0.3, 3, 120)
    by_visit = rng.uniform(0.5, 2, (120, 4)) ** varying
    censoring = CensoringWeights(table.y.to_numpy(int) - 1, by_visit, None, None, None)
    parts = risk_sets(table, case, censoring if varying else None).parts(-0.4 * table.z.to_numpy())
    low, middle, high = (
        efrons_score(table, case[:, None] * by_visit, -0.4 + step) for step in (-1e-4, 0, 1e-4)
    )
    assert case @ parts.score == pytest.approx(middle)
    assert case @ parts.information == pytest.approx((low - high) / 2e-4)


def test_under_ties_a_rows_part_is_its_influence_on_the_score():
    table = at_visits(20_000, 2)

    def scores(own):
        return risk_sets(own, np.ones(len(own))).parts(-0.7 * own.z.to_numpy()).score

    whole = scores(table)
    for row in table.drop_duplicates(["z", "y", "e", "b"]).index:
        assert whole.sum() - scores(table.drop(row)).sum() == pytest.approx(whole[row], abs=0.002)


def dropping_out(rows=3_000, log_ratio=0.0, arm=1, by="a", visits=None):
    """`a` and `u` move the risk. In one arm, those at high risk by one of them soon leave.

    With no such arm, the same people have the same events.
    """
    x, rng = covariates(rows, 3)
    z = rng.integers(0, 2, rows)
    rate = 0.2 * np.exp(2 * x.a + 2 * x.u)
    time = rng.exponential(np.exp(-log_ratio * z) / rate)
    lost = rng.exponential(np.where((z == arm) & (x[by] > 0), 0.9, 15)).clip(max=2)
    if visits:
        time, lost = np.ceil(time * visits), np.ceil(lost * visits)
    return x.assign(z=z, y=np.minimum(time, lost), e=time <= lost), rate


@pytest.mark.parametrize(("arm", "by", "visits"), [(1, "a", None), (0, "u", None), (0, "u", 12)])
def test_dropout_of_the_frail_makes_no_effect_and_no_rule(arm, by, visits):
    table, _ = dropping_out(arm=arm, by=by, visits=visits)
    whole, _ = dropping_out(arm=None, visits=visits)
    result = fit(table, settings=ALL, **HAZARD, subgroups=["b"])
    rows = np.log(result.subgroup_table()["estimate"].to_numpy(float))
    assert abs(cox(table)[0] - cox(whole)[0]) > 0.1
    assert abs(rows[0]) < 0.06
    assert np.abs(rows[-2:]).max() < 0.11
    assert not result.rules


def test_curves_and_risks_on_the_scale_of_hazards_allow_for_dropout():
    table, rate = dropping_out(5_000)
    result = fit(table, **HAZARD, horizon=2)
    curves = result._found.breakdown.record["curves"][0]
    truth = np.exp(-np.outer(np.linspace(0, 2, curves.shape[1]), rate)).mean(axis=1)
    np.testing.assert_allclose(curves, [truth, truth], atol=0.03)
    assert abs(result.by_risk()["estimate"].mean()) < 0.02


def test_an_effect_within_a_level_survives_dropout():
    table = dropping_out(4_000, log_ratio=-0.6, by="u")[0]
    whole = dropping_out(4_000, log_ratio=-0.6, arm=None)[0]
    rows = fit(table, **HAZARD, subgroups=["a"]).subgroup_table()["estimate"].iloc[-2:]
    for found, (_, own) in zip(rows, whole.groupby("a"), strict=True):
        assert np.log(found) == pytest.approx(cox(own)[0], abs=0.07)


def test_dropout_makes_no_effect_in_the_sites():
    table = dropping_out()[0]
    sites = fit(table.assign(site=table.index % 12), **HAZARD, cluster="site").sites()
    assert abs(np.log(sites["estimate"]).mean()) < 0.06
    assert (sites["lower"].lt(1) & sites["upper"].gt(1)).sum() >= 10


def test_a_third_arm_takes_no_part_in_the_weights():
    table = dropping_out()[0]
    table["z"] = np.where(table.index % 4 == 0, 2, table.z)
    found = model().fit_arms(table, **ROLES, control=0, event="e", scale="hazard")
    assert near(found[1].summary().iloc[0], 1, within=0.08)
