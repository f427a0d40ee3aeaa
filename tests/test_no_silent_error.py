"""Inputs on which a wrong result would otherwise be printed with no warning."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import cre_bayes as cb
from cre_bayes.checks.chances import contradicted_chances
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Table
from cre_bayes.data.sources.partitions import Source
from tests.helpers import ROLES, covariates, fit, model, near


def test_censoring_honours_weights_that_undo_a_sampling_of_cases():
    x, rng = covariates(30_000)
    z, time = rng.integers(0, 2, len(x)), rng.exponential(12, len(x))
    lost = rng.exponential(np.where(z, 3, 15)).clip(max=6)
    kept = np.where(time <= lost, 0.7, 0.08)
    data = x[["a"]].assign(z=z, y=np.minimum(time, lost), died=time <= lost, w=1 / kept)
    result = fit(data[rng.random(len(x)) < kept], event="died", horizon=5, weights="w")
    assert near(result.summary().loc["ATE"], 0, errors=2.5)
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
    plan, seed, runner = model()._start()
    data = covariates(len(z))[0].assign(z=z, y=np.arange(len(z)) % 7, site=np.arange(len(z)) // 20)
    table = Table.check(Source.of(data), Roles(**ROLES, **roles), runner)
    return list(contradicted_chances(plan.prepare(table, seed, runner)))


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
