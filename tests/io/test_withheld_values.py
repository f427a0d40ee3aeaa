"""What subtraction, or a covariate that few people have, could give away from a shared file."""

import io
import zipfile

import numpy as np
import pytest

import cre_bayes as cb
from tests.helpers import covariates, fit, trial

RARE = [123.4, 77.7]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    x, rng = covariates(400)
    data = trial(x.assign(origin=rng.choice(list("pq"), 400), rare=np.nan), 1)
    data.loc[5, "u"] = np.nan
    data.loc[7, "origin"] = "lone"
    data.loc[[11, 12], ["rare", "z"]] = np.c_[RARE, [1, 0]]
    path = tmp_path_factory.mktemp("shared") / "result.cre"
    fit(data, subgroups=["origin in {p, lone}", "origin = p", "a = 1"]).save(path, rows=False)
    return path


def test_two_subgroups_that_differ_by_one_person_are_not_both_shown(path):
    shared = cb.load(path)
    table = shared.subgroup_table()
    assert table.loc["origin = p", "estimate"].isna().all()
    assert table.loc["a = 1", "estimate"].notna().all()
    assert "withheld" in str(shared)


def test_a_number_that_two_people_have_is_nowhere_in_the_file(path):
    with zipfile.ZipFile(path) as archive:
        document = archive.read("result.json").decode()
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        arrays = [np.load(io.BytesIO(archive.read(name))) for name in names]
    for value in (*RARE, np.mean(RARE)):
        assert str(value) not in document
        assert not any(np.isclose(each, value, 1e-7).any() for each in arrays)
    assert "rare" not in cb.load(path).balance().index


def test_one_persons_missing_value_is_not_counted(path):
    shared = cb.load(path)
    assert shared.baseline_table().loc["u", "(missing)"].dropna().tolist() == ["withheld"] * 2
    assert "u is missing" not in shared.balance().index
