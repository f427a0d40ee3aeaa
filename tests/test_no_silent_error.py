"""Inputs on which a wrong result would otherwise be printed with no warning."""

import multiprocessing
import re
from decimal import Decimal
from unittest.mock import patch
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from benchmarks.designs.faults import FAULTS, PAIRS, analyse, late_entrants, paired, protected_group
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.partitions import Source
from cre_bayes.designs import read
from cre_bayes.diagnostics.screening import contradicted_probabilities
from tests.helpers import ROLES, covariates, fit, model, near, reloaded, trial


def test_censoring_honours_weights_that_undo_a_sampling_of_cases():
    x, rng = covariates(30_000)
    z, time = rng.integers(0, 2, len(x)), rng.exponential(12, len(x))
    lost = rng.exponential(np.where(z, 3, 15)).clip(max=6)
    kept = np.where(time <= lost, 0.7, 0.08)
    data = x[["a"]].assign(z=z, y=np.minimum(time, lost), died=time <= lost, w=1 / kept)
    result = fit(data[rng.random(len(x)) < kept], event="died", horizon=5, weights="w")
    assert near(result.summary().loc["ATE"], 0, within=0.1)
    assert result.summary().loc["ATE", "std_error"] < 0.05


@pytest.mark.parametrize("drop", [False, True])
@pytest.mark.parametrize("codes", [(False, True), (0, 1), ("no", "yes")])
def test_censored_rows_without_a_time_are_not_dropped(no_sampling, drop, codes):
    x, rng = covariates(300)
    died = rng.integers(0, 2, 300)
    data = x.assign(z=x.index % 2, y=np.where(died, rng.random(300), np.nan))
    with pytest.raises(cb.DataError, match="last seen"):
        fit(data.assign(died=np.take(codes, died)), event="died", horizon=0.5, drop_missing=drop)


def notices(z, **roles):
    run = model()._run()
    data = covariates(len(z))[0].assign(z=z, y=np.arange(len(z)) % 7, site=np.arange(len(z)) // 20)
    table = read(Source.of(data), Roles(**ROLES, **roles), run.runner)
    return list(contradicted_probabilities(run.plan.prepare(table, run.seed, run.runner)))


def test_declared_chances_are_checked_against_the_arms():
    rng = np.random.default_rng(0)
    with pytest.warns(cb.DataWarning, match="20% of the rows have z = 1, where .* imply 50%"):
        fit(
            covariates(500)[0]
            .assign(z=np.arange(500) % 5 == 0, y=rng.random(500))
            .astype({"z": int}),
            propensity=0.5,
        )
    assert notices(rng.choice(3, 900, p=[0.4, 0.4, 0.2]), control=0, propensity=1 / 3)
    for _ in range(10):
        assert not notices(rng.binomial(1, 0.2, 600), propensity=0.2)
        assert not notices(rng.integers(0, 2, 60).repeat(20), propensity=0.5, cluster="site")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fault", FAULTS, ids=lambda fault: fault.__name__)
def test_a_fault_is_named_and_its_twin_is_left_alone(fault):
    for present in (True, False):
        result = analyse(model(search="all"), *fault(np.random.default_rng(0), present))
        said = " ".join(str(result).split())
        assert (FAULTS[fault] in said) == present
        assert "Treat nobody:" not in said


@pytest.mark.parametrize(("kind", "role"), PAIRS)
@pytest.mark.slow
def test_each_pair_of_roles_finds_a_known_truth(kind, role):
    table, roles, truth = paired(np.random.default_rng(0), kind, role)
    with learning_nothing_of_rules():
        row = analyse(model(search="all"), table, roles).summary().iloc[0]
    if "ratio" in kind:
        row["estimate"], truth = np.log(row["estimate"]), np.log(truth)
    assert near(row, truth, within=0.13) and row["std_error"] < 0.25


def learning_nothing_of_rules():
    return patch("cre_bayes.algorithm.propose", lambda *_: None)


def test_a_protected_group_leads_the_modifiers_with_a_test_and_no_estimate():
    result = analyse(model(), *protected_group(np.random.default_rng(0), True))
    leader = result.modifiers().iloc[0]
    assert leader.name == "g" and leader["p_value"] < 0.001 and np.isnan(leader["estimate"])
    assert result.plot().texts


def test_a_named_subgroup_that_is_not_followed_is_refused(no_sampling):
    table, roles = late_entrants(np.random.default_rng(0), True)
    with pytest.raises(cb.DataError, match=r"'late = True'.*followed to the horizon"):
        fit(table, **roles, subgroups=["late = True"])


def test_a_splines_band_says_what_it_covers():
    x = covariates(600)[0]
    result = fit(trial(x, 3 * (x["u"] > 0)))
    assert "near a step" in str(result.curve("u")) and "step" not in str(result.curve("a"))
    assert "near a step" in " ".join(result.plot("curve", variable="u").get_title("left").split())


def test_a_code_is_missing_among_parquets_decimals(tmp_path):
    values = [Decimal("1.50"), Decimal("-99.00"), None, Decimal("2.25")]
    pd.DataFrame({"y": values}).to_parquet(tmp_path / "t.parquet")
    read = cb.read_table(tmp_path / "t.parquet", missing=[-99])["y"]
    np.testing.assert_array_equal(read, [1.5, np.nan, np.nan, 2.25])


def test_a_code_is_missing_among_statas_integers_beside_a_dot(tmp_path):
    table = pd.DataFrame({"y": pd.array([4, -9, None, 7], "Int16")})
    table.to_stata(tmp_path / "t.dta", write_index=False)
    read = cb.read_table(tmp_path / "t.dta", missing=[-9])["y"]
    np.testing.assert_array_equal(read, [4, np.nan, np.nan, 7])


@pytest.mark.parametrize("factor", [1e40, 1e-40])
def test_a_covariates_unit_changes_nothing(factor):
    x, rng = covariates(600)
    z = rng.binomial(1, 0.5 + 0.3 * x["u"])
    table = x.assign(z=z, y=rng.normal(3 * x["u"] + z))
    first, second = (
        fit(each).summary().loc["ATE"] for each in (table, table.assign(u=factor * x.u))
    )
    assert abs(first["estimate"] - second["estimate"]) < 0.004


def test_levels_that_are_dates_or_intervals_come_back_as_they_were(tmp_path):
    table = trial(x := covariates(300)[0], 1)
    days, arms = pd.to_datetime(["2020-01-01", "2021-06-01"]), pd.cut(x.pop("v"), [-1, 0, 0.5, 1])
    by_day = model().fit_by(table.assign(day=days[x["a"]]), by="day", **ROLES)
    assert list(reloaded(by_day, tmp_path)) == list(days)
    policy = model().fit_policy(table.assign(z=arms), **ROLES, control=arms[0], covariates=["a"])
    assert reloaded(policy, tmp_path).predict(x).tolist() == policy.predict(x).tolist()


@pytest.mark.filterwarnings("ignore:Glyph")
def test_control_characters_are_shown_escaped(tmp_path):
    x = covariates(500)[0]
    table = trial(x, 3 * x["a"] + 4 * (x["u"] > 0)).assign(
        a=np.where(x["a"], "r\x1b[31m", "e\x0bast")
    )
    result = fit(table.rename(columns={"y": "y\x07", "u": "u\x9b"}), outcome="y\x07")
    result.report(tmp_path / "r.html")
    shown = [str(result), str(result.rule_posterior()), str(result.sensitivity([1]))]
    shown += [result._repr_html_(), (tmp_path / "r.html").read_text()]
    for axes in (
        *map(result.plot, ["journal", "forest", "curve"]),
        result.rule_posterior().plot()[0],
    ):
        axes.figure.savefig(tmp_path / "r.svg")
        ElementTree.parse(tmp_path / "r.svg")
        shown.append((tmp_path / "r.svg").read_text())
    assert all(r"u\x9b" in each and not re.search("[\x07\x0b\x1b\x9b]", each) for each in shown)


def test_a_pools_worker_gets_its_threads(monkeypatch, recwarn):
    monkeypatch.setattr(multiprocessing.current_process(), "_config", {"daemon": True})
    assert Runner.create(2, False).threads == 2 and not recwarn


def test_censoring_may_follow_a_stratum_that_only_the_weight_marks():
    x, rng = covariates(8_000)
    z, stratum = rng.integers(0, 2, (2, len(x)))
    time = rng.exponential(np.where(stratum, 3, 12))
    lost = rng.exponential(np.where(z * stratum, 2, 30))
    data = x[["a"]].assign(z=z, y=np.minimum(time, lost), died=time <= lost, w=1 + stratum)
    result = fit(data, event="died", horizon=4, weights="w")
    assert near(result.summary().loc["ATE"], 0, within=0.1)
