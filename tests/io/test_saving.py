import json
import os
import subprocess
import sys
import zipfile
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import cre_bayes as cb
from cre_bayes.io.saving import migrations, schema
from tests import saved_kinds
from tests.helpers import (
    FIXTURES,
    ROLES,
    covariates,
    fit,
    quick_bcf,
    quick_model,
    reloaded,
    trial,
)


def test_every_method_answers_alike_after_loading(study, result, no_rules, tmp_path):
    for saved in (result, no_rules):
        saved.save(tmp_path / "result.cre")
        loaded = cb.load(tmp_path / "result.cre")
        for ask in (
            lambda r: r.summary("sandwich", 0.9, False),
            lambda r: r.subgroups(),
            lambda r: r.candidates,
            lambda r: r.predict_interval(study.data),
            lambda r: r.diagnostics(),
            lambda r: r.balance(),
            lambda r: r.scores(),
            lambda r: r.rule_posterior(size=0.5).rules,
            lambda r: r.rule_posterior().predict(study.data.head(50)),
            lambda r: r.sensitivity().table,
        ):
            pd.testing.assert_frame_equal(ask(loaded), ask(saved), check_exact=True)
        assert (loaded.rules, loaded.settings) == (saved.rules, saved.settings)
        assert loaded._repr_html_() == saved._repr_html_()
        xr.testing.assert_equal(loaded.idata["posterior"]["ate"], saved.idata["posterior"]["ate"])


def test_a_new_process_prints_the_same(result, tmp_path):
    result.save(tmp_path / "result.cre")
    script = "import sys, cre_bayes as cb; print(cb.load(sys.argv[1]))"
    command = [sys.executable, "-X", "utf8", "-c", script, tmp_path / "result.cre"]
    assert subprocess.check_output(command, encoding="utf-8").strip() == str(result)


def test_a_version_1_file_still_opens():
    loaded = cb.load(FIXTURES / "version-1.cre")
    expected = pd.read_csv(FIXTURES / "version-1-summary.csv", index_col="term").rename_axis(None)
    pd.testing.assert_frame_equal(loaded.summary(), expected)
    assert len(loaded.rules) > 0
    assert loaded.sensitivity([2]).table.notna().all(axis=None)
    assert set(loaded.idata["posterior"].data_vars) == {"ate", "baseline", "alpha", "sigma"}
    assert "Convergence" in loaded._repr_html_()


def test_without_rows_no_array_is_as_long_as_a_half(study, tmp_path):
    saved = fit(study.data.head(666), quick_bcf())
    saved.save(tmp_path / "private.cre", rows=False)
    with np.load(tmp_path / "private.cre") as archive:
        shapes = [archive[name].shape for name in archive if name.startswith("arrays")]
    assert not {size for shape in shapes for size in shape} & {332, 333, 334, 666}
    assert str(cb.load(tmp_path / "private.cre")) == str(saved)
    with pytest.raises(ValueError, match="rows=False"):
        cb.load(tmp_path / "private.cre").sensitivity()


def test_a_failed_write_leaves_the_old_file_whole(result, no_rules, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space left")

    result.save(tmp_path / "result.cre")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        no_rules.save(tmp_path / "result.cre")
    assert cb.load(tmp_path / "result.cre").rules == result.rules
    assert os.listdir(tmp_path) == ["result.cre"]


def test_damaged_and_newer_files_get_clear_errors(tmp_path):
    whole, path = (FIXTURES / "version-1.cre").read_bytes(), tmp_path / "bad.cre"
    for content in (b"", whole[:5000], whole[:5000] + b"oops" + whole[5004:]):
        path.write_bytes(content)
        with pytest.raises(cb.DataError, match="damaged"):
            cb.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "result.json",
            json.dumps({"format": "cre_bayes result", "version": migrations.VERSION + 1}),
        )
    with pytest.raises(cb.DataError, match="Upgrade"):
        cb.load(path)


@pytest.mark.parametrize("name", ["clustered", "private"])
def test_files_of_commit_2090be8_show_what_that_release_showed(name, tmp_path):
    cb.load(FIXTURES / f"version-1-{name}.cre").save(tmp_path / "again.cre")
    for path in (FIXTURES / f"version-1-{name}.cre", tmp_path / "again.cre"):
        loaded = cb.load(path)
        tables = loaded.summary("sandwich", pruned=False), loaded.subgroups()
        shown = f"{loaded}\n" + "".join(table.to_csv(float_format="%.6g") for table in tables)
        assert shown == (FIXTURES / f"version-1-{name}.txt").read_text(encoding="utf-8")


def test_a_version_2_file_shows_what_it_showed(tmp_path):
    loaded = cb.load(FIXTURES / "version-2.cre")
    tables = loaded.summary("sandwich", pruned=False), loaded.subgroups()
    shown = f"{loaded}\n" + "".join(table.to_csv(float_format="%.6g") for table in tables)
    assert shown == (FIXTURES / "version-2.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["all", "survival", "policy"])
def test_files_of_commit_7d17489_show_what_that_release_showed(name, tmp_path):
    cb.load(FIXTURES / f"version-3-{name}.cre").save(tmp_path / "again.cre")
    for path in (FIXTURES / f"version-3-{name}.cre", tmp_path / "again.cre"):
        assert f"{cb.load(path)}\n" == (FIXTURES / f"version-3-{name}.txt").read_text("utf-8")
    cb.load(path).report(tmp_path / "report.html")


def test_a_version_3_file_keeps_its_modifiers_and_says_to_fit_again_for_the_posterior():
    loaded = cb.load(FIXTURES / "version-3-all.cre")
    expected = pd.read_csv(FIXTURES / "version-3-modifiers.csv", index_col="variable")
    pd.testing.assert_frame_equal(loaded.modifiers(), expected)
    with pytest.raises(ValueError, match="Fit it again"):
        loaded.rule_posterior()


@pytest.mark.parametrize("name", ["all", "ratio"])
def test_files_of_commit_5a8649e_show_what_that_release_showed(name, tmp_path):
    def without_the_posterior(text):
        return [part for part in text.split("\n\n") if not part.startswith("Averaged over")]

    original = FIXTURES / f"version-4-{name}.cre"
    cb.load(original).save(tmp_path / "again.cre")
    for loaded in map(cb.load, (original, tmp_path / "again.cre")):
        tables = [loaded.summary(), loaded.summary("sandwich", pruned=False), loaded.subgroups()]
        tables += [loaded.prespecified(), loaded.modifiers()]
        tables.append(loaded.predict_interval(pd.DataFrame({"a": [0, 1], "u": 0.0})))
        shown = f"{loaded}\n" + "".join(table.to_csv(float_format="%.6g") for table in tables)
        expected = original.with_suffix(".txt").read_text("utf-8")
        assert without_the_posterior(shown) == without_the_posterior(expected)
        # The posterior is drawn again, so may move by its Monte Carlo error.
        assert "Averaged over all possible rules" in shown
        posterior = loaded.rule_posterior()
        drawn = posterior.subgroups().assign(probability=posterior.probability)
        np.testing.assert_allclose(
            drawn, pd.read_csv(original.with_suffix(".csv"), index_col=0), atol=0.04
        )
    loaded.report(tmp_path / "report.html")


@pytest.mark.parametrize("name", saved_kinds.studies())
def test_files_of_commit_03e01d0_show_what_that_release_showed(name, tmp_path):
    original = FIXTURES / "version-5" / f"{name}.cre"
    expected = saved_kinds.parts(original.with_suffix(".txt").read_text("utf-8"))
    cb.load(original).save(tmp_path / "again.cre")
    assert str(cb.load(tmp_path / "again.cre")) == expected[0]
    printout, tables = saved_kinds.parts(saved_kinds.shown(cb.load(original)))
    assert printout == expected[0]
    for table, then in zip(tables, expected[1], strict=True):
        drawn = [column for column in then if column.startswith("shrunk")]
        kept = then.columns.drop(drawn)
        pd.testing.assert_frame_equal(table[kept], then[kept], rtol=1e-4, atol=1e-9)
        # The posterior is drawn again, so may move by its Monte Carlo error.
        if drawn:
            width = then["shrunk_upper"] - then["shrunk_lower"]
            assert not (table[drawn] - then[drawn]).abs().gt(width / 10, axis=0).any(axis=None)


@pytest.mark.parametrize("name", ["bcf", "collapsed"])
def test_a_version_5_file_still_measures_its_own_table(name):
    loaded = cb.load(FIXTURES / "version-5" / f"{name}.cre")
    measured = loaded.measure(saved_kinds.studies()[name][1], [str(loaded.rules[0])])
    assert measured["inside"].item() == pytest.approx(loaded.subgroups()["estimate"].iloc[0])


def test_a_further_format_version_leaves_the_present_one_readable(result, tmp_path, monkeypatch):
    result.save(tmp_path / "now.cre")
    monkeypatch.setitem(migrations.MIGRATIONS, migrations.VERSION, lambda record, fields: fields)
    monkeypatch.setattr(migrations, "VERSION", migrations.VERSION + 1)
    assert str(cb.load(tmp_path / "now.cre")) == str(result)


@pytest.mark.parametrize("version", ["1-private", "2", "3-all", "4-all"])
def test_old_files_draw_the_journal_figure(version):
    loaded = cb.load(FIXTURES / f"version-{version}.cre")
    shown = {each.get_text().replace("\n", " ") for each in loaded.plot().texts}
    assert {str(rule).replace("<=", "≤") for rule in loaded.rules} <= shown


def test_the_schema_saves_every_field_of_every_record():
    for record, (kind, _) in schema.RECORDS.items():
        assert set(schema.attributes(record).values()) == {field.name for field in fields(kind)}


def test_the_rivals_of_a_version_1_file_keep_their_share_of_the_error_rate():
    fields = {"rules": ["a", "b"], "candidates": [], "paths": {}, "rivals": [1]}
    assert schema.built(
        migrations.migrated(migrations.Stored("Discovered", fields), 1)
    ).weights == [1, 0.1]


def test_levels_that_are_dates_or_intervals_come_back_as_they_were(tmp_path):
    table = trial(x := covariates(300)[0], 1)
    days, arms = pd.to_datetime(["2020-01-01", "2021-06-01"]), pd.cut(x.pop("v"), [-1, 0, 0.5, 1])
    by_day = quick_model().fit_by(table.assign(day=days[x["a"]]), by="day", **ROLES)
    assert list(reloaded(by_day, tmp_path)) == list(days)
    policy = quick_model().fit_policy(
        table.assign(z=arms), **ROLES, control=arms[0], covariates=["a"]
    )
    assert reloaded(policy, tmp_path).predict(x).tolist() == policy.predict(x).tolist()
