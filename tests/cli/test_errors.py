"""Errors on the command line."""

import pickle

import openpyxl
import pytest

import cre_bayes as cb
from cre_bayes.cli import main

FIT = ["--outcome", "y", "--treatment", "z", "--learner", "t", "--seed", "0"]


def test_an_error_carries_its_options_and_users_text_is_left_alone(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text("y,`header` decimal=\n1,01/02/2024\n")
    with pytest.raises(cb.DataError, match="dayfirst=True or dayfirst=False") as caught:
        cb.read_table(path)
    assert pickle.loads(pickle.dumps(caught.value)).args[0].parts == caught.value.args[0].parts
    assert main(["fit", str(path), *FIT]) == 2
    said = capsys.readouterr().err
    assert "'`header` decimal='" in said and "--dayfirst or --no-dayfirst" in said


def test_a_control_character_is_exported_and_a_failed_output_keeps_the_fit(
    study, tmp_path, capsys, monkeypatch
):
    study.data.rename(columns={"x1": "x\v1"}).to_csv(path := tmp_path / "t.csv", index=False)
    monkeypatch.setattr(cb.Result, "report", lambda *_: 1 / 0)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    outputs = ["--export", str(tmp_path / "t.xlsx"), "--report", str(tmp_path / "r.html")]
    assert main(["fit", str(path), *FIT, *outputs]) == 2
    terms = [row[0] for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active.values]
    assert any("x_x000B_1" in term for term in terms)
    (kept,) = tmp_path.glob("cre_bayes-*/result.cre")
    assert str(kept) in capsys.readouterr().err and len(cb.load(kept).rules) == len(terms) - 3
