"""What is written, and what a file that is to be shared leaves out."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import cre_bayes as cb
from cre_bayes import cli
from cre_bayes.io.saving.withholding import small_cells
from cre_bayes.results.result import TABLES
from tests.helpers import covariates, quick_fit, reloaded, trial


def in_sites(count):
    x, rng = covariates(560)
    site = np.arange(len(x)) % count
    data = trial(x.eval("u = u - 2"), rng.normal(0.5, 0.5, count)[site]).eval("y = y > 0.5")
    data["site"] = [f"Ward{each:03}" for each in site]
    data["region"] = rng.choice(["east", "north", "west"], len(x))
    data.loc[0, ["region", "y"]] = "overseas", True
    return data


@pytest.fixture(scope="module", params=[7, 14])
def of_sites(request):
    data = in_sites(request.param)
    with pytest.warns(cb.DataWarning) if request.param > 9 else np.errstate():
        return data, quick_fit(data, cluster="site", subgroups=["region", "site", "site = Ward001"])


@pytest.fixture(scope="module")
def plain():
    data = in_sites(7)
    return data, quick_fit(data, cluster="site", subgroups=["region"])


def test_a_shared_file_names_no_site(of_sites, tmp_path):
    data, result = of_sites
    result.save(tmp_path / "shared.cre", rows=False)
    assert b"Ward" not in zipfile.ZipFile(tmp_path / "shared.cre").read("result.json")
    loaded = cb.load(tmp_path / "shared.cre")
    loaded.report(tmp_path / "report.html")
    assert "Ward" not in (tmp_path / "report.html").read_text("utf-8")
    pd.testing.assert_frame_equal(loaded.summary(), result.summary())

    posterior = loaded.rule_posterior()
    for question in (loaded.sites, lambda: loaded.curve("site"), lambda: posterior.predict(data)):
        with pytest.raises(ValueError, match="rows=False"):
            question()
    new = data.drop(columns="site").head()
    pd.testing.assert_frame_equal(posterior.predict(new), result.rule_posterior().predict(new))


def test_a_shared_file_describes_no_lone_person(of_sites, tmp_path):
    _, result = of_sites
    assert result.subgroup_table().loc[("region", "overseas"), ["treated", "controls"]].sum() == 1
    result.save(tmp_path / "shared.cre", rows=False)
    loaded = cb.load(tmp_path / "shared.cre")
    levels = loaded.subgroup_table().loc["region"]
    assert levels.loc["overseas", ["treated", "treated_events", "estimate"]].isna().all()
    assert levels["treated"].isna().sum() == 2  # or the totals would give it away
    assert "overseas" not in loaded.baseline_table().loc["region"].index
    assert "region = overseas" not in loaded.balance().index
    assert len(loaded.curve("region")) == 2


@given(st.lists(st.tuples(st.integers(0, 12), st.integers(0, 12)), min_size=2, max_size=8))
def test_no_small_count_is_shown_or_follows_from_the_totals(counts):
    rows = np.array(counts)
    hidden = small_cells(rows)
    assert not np.isin(rows[~hidden], range(1, 5)).any()
    assert hidden.all() or not np.isin(rows[hidden].sum(axis=0), range(1, 5)).any()


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".md"])
def test_every_table_exports(plain, suffix, tmp_path):
    of_other_kinds = {"event_study", "cohorts", "first_stage", "compliers"}
    of_other_kinds |= {"survival_table", "e_values"}
    for table in set(TABLES) - of_other_kinds:
        plain[1].export(path := tmp_path / f"{table}{suffix}", table=table, labels={"u": "Years"})
        assert path.stat().st_size > 20


def test_a_curve_exports_under_its_label(plain, tmp_path):
    plain[1].export(tmp_path / "c.csv", table="curve", variable="u", labels={"u": "Years"})
    written = pd.read_csv(tmp_path / "c.csv", index_col="Years")
    np.testing.assert_allclose(written, plain[1].curve("u"))


def test_a_negative_mean_is_not_guarded_but_a_name_is(plain, tmp_path):
    plain[1].export(tmp_path / "b.csv", table="baseline_table", labels={"u": "-1+cmd"})
    written = pd.read_csv(tmp_path / "b.csv", index_col="variable")
    assert written.loc["'-1+cmd", "treated"].startswith("-")


@pytest.mark.parametrize("method", ["save", "report", "export"])
def test_a_read_only_file_is_left_whole(plain, method, tmp_path):
    (path := tmp_path / "final.csv").write_bytes(b"locked")
    path.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        getattr(plain[1], method)(path)
    assert path.read_bytes() == b"locked"


def test_paths_may_start_at_home(plain, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    plain[1].save("~/a.cre")
    plain[1].export(Path("~/a.csv"))
    assert str(cb.load("~/a.cre")) == str(plain[1])
    assert (tmp_path / "a.csv").exists()


def test_draws_of_a_table_with_a_multiindex_can_be_written(plain, tmp_path):
    data, result = plain
    rows = pd.concat({"x": data.head(2), "y": data.head(2)}, names=["batch", None])
    reloaded(result, tmp_path).rule_posterior().draws(rows).to_netcdf(tmp_path / "draws.nc")
    with xr.open_dataarray(tmp_path / "draws.nc") as draws:
        assert list(draws["batch"].values) == list("xxyy")
        assert list(draws["row_level_1"].values) == [0, 1, 0, 1]


def test_a_repeated_flag_adds_to_its_list(tmp_path, capsys):
    trial(covariates(200)[0], 1).to_csv(tmp_path / "study.csv", index=False)
    flags = "--outcome y --treatment z --learner t --seed 0 --no-maximize"
    flags += " --covariates a --covariates b u --subgroups a --subgroups b"
    files = [str(tmp_path / "study.csv"), "--save", str(tmp_path / "study.cre")]
    assert cli.main(["fit", *files, *flags.split()]) == 0
    result = cb.load(tmp_path / "study.cre")
    assert list(result.baseline_table().index.unique("variable")) == ["Rows", "a", "b", "u"]
    assert list(result.subgroup_table().index.unique("variable")) == ["All rows", "a", "b"]
    assert "← Favours z" in [each.get_text() for each in result.plot().texts]
