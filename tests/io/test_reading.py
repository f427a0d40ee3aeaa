import gzip
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cre_bayes as cb

CLEAN = "town,income,bmi,z\nMálaga,1200,21.5,1\nKöln,35000,,0\nKöln,980,30.25,1\n"
EXPECTED = pd.DataFrame(
    {
        "town": ["Málaga", "Köln", "Köln"],
        "income": [1200, 35000, 980],
        "bmi": [21.5, np.nan, 30.25],
        "z": [1, 0, 1],
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1200", "1.200").replace("35000", "35.000"),
    "thousands commas": CLEAN.replace("1200", '"1,200"').replace("35000", '"35,000"'),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "title": "Savings survey, wave 2\n\n" + CLEAN,
    "padded title and note": "Savings,,,\n" + CLEAN + "Source: the survey,,,\n",
    "empty rows": CLEAN.replace("0\n", "0\n\n,,,\n"),
    "stray spaces": CLEAN.replace(",", " , "),
    "mixed case": CLEAN.replace("Köln,980", "KÖLN,980"),
    **{
        f"missing as {word}": CLEAN.replace(",,", f",{word},")
        for word in ("NA", "n/a", ".", "NULL", "None")
    },
}


def read(folder, content, name="table.csv", **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.DataWarning)
        return cb.read_table(folder / name, **options)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_table(tmp_path, spelling):
    pd.testing.assert_frame_equal(read(tmp_path, SPELLINGS[spelling]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1.234;1\n5.678;2\n", "'1.234' in column 'a', line 2.*decimal="),
        ("a,b\n01/02/2024,1\n03/04/2024,2\n", "dayfirst"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "line 3 has 2 cells"),
        ("a,b,c\n1,2,3\n4,5,5,6\n6,7,8\n", "line 3 has 4 cells"),
        ('a,b\n1,"x\n2,y\n', "line 2.*quote"),
        ("a,a\n1,2\n", "called 'a'"),
        ("1,2\n3,4\n", "header"),
        ("a,b\nx,1\ny,2\nTotal,3\n", "line 4 is a summary"),
        ("a,b\nМосква,1\nКазань,2\n".encode("cp1251"), "encoding="),
        (b"", "no table"),
        (bytes(range(256)) * 4, "not a text file"),
    ],
    ids=range(11),
)
def test_an_ambiguous_file_names_the_cause(tmp_path, content, message):
    with pytest.raises(cb.DataError, match=message):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    table = read(
        tmp_path,
        "a;b;c\n1.234;01/02/2024;-99\n5;03/04/2024;2\n",
        decimal=",",
        dayfirst=True,
        missing=[-99],
    )
    assert (table["a"][0], table["b"][0].month, table["c"].count()) == (1234, 2, 1)


def test_codes_and_real_answers_stay_text(tmp_path):
    table = read(tmp_path, "zip,cover,gene\n01234,None,AA\n98765,Private,Aa\n", text=["gene"])
    assert table.to_numpy().tolist() == [["01234", "None", "AA"], ["98765", "Private", "Aa"]]


def test_a_stray_word_among_numbers_is_pointed_out(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,1\n2,1\nrefused,1\n")
    with pytest.warns(cb.DataWarning, match="'refused' on line 4"):
        cb.read_table(tmp_path / "t.csv")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
def test_numbers_survive_a_round_trip(tmp_path_factory, values):
    table = pd.DataFrame({"a": values, "b": 0.5})
    for options in ({}, {"sep": ";", "decimal": ","}):
        found = read(tmp_path_factory.getbasetemp(), table.to_csv(index=False, **options))
        pd.testing.assert_frame_equal(found, table, check_exact=True)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "dta", "sav", "xpt", "csv.gz"])
def test_other_formats_read_alike_and_damage_is_named(tmp_path, suffix):
    import pyreadstat

    path = tmp_path / f"table.{suffix}"
    {
        "xlsx": lambda: EXPECTED.to_excel(path, index=False, startrow=2),
        "parquet": lambda: EXPECTED.to_parquet(path),
        "dta": lambda: EXPECTED.to_stata(path, write_index=False, version=118),
        "sav": lambda: pyreadstat.write_sav(EXPECTED, str(path)),
        "xpt": lambda: pyreadstat.write_xport(EXPECTED, str(path)),
        "csv.gz": lambda: path.write_bytes(gzip.compress(CLEAN.encode())),
    }[suffix]()
    pd.testing.assert_frame_equal(cb.read_table(path), EXPECTED, check_dtype=False)
    with pytest.raises(cb.DataError, match=f"table.{suffix}.*damaged"):
        read(tmp_path, path.read_bytes()[:40], path.name)


def test_value_labels_become_levels(tmp_path):
    pd.DataFrame({"sex": [1, 2, 1]}).to_stata(
        tmp_path / "t.dta", value_labels={"sex": {1: "male", 2: "female"}}
    )
    assert cb.read_table(tmp_path / "t.dta")["sex"].tolist() == ["male", "female", "male"]
    assert cb.read_table(tmp_path / "t.dta", value_labels=False)["sex"].tolist() == [1, 2, 1]


@pytest.mark.parametrize("rows", [4, 70, 3_000])
def test_blank_cells_leave_the_cells_around_them_as_they_were(tmp_path, rows):
    rng = np.random.default_rng(rows)
    table = pd.DataFrame(
        {
            "id": np.arange(rows),
            "smoker": rng.choice(["yes", "no", "formerly"], rows),
            "visits": rng.integers(1, 5_000, rows).astype(float),
            "weight": rng.normal(70, 10, rows).round(2),
        }
    )
    table.loc[1::5, ["smoker", "visits", "weight"]] = np.nan
    table.astype({"visits": "Int64"}).to_csv(tmp_path / "blanks.csv", index=False)
    pd.testing.assert_frame_equal(cb.read_table(tmp_path / "blanks.csv"), table)
