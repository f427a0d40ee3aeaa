"""Files as other programs write them."""

import datetime

import pandas as pd
import pytest

import cre_bayes as cb

pytestmark = pytest.mark.filterwarnings("ignore::cre_bayes.DataWarning")
FILES = {
    "SurveyMonkey": (
        "ID,Age?,Pets?,\n,Response,Cat,Dog\n1,30,Cat,Dog\n2,41,Cat,Dog\n",
        {"ID": [1, 2], "Age?": [30, 41], "Cat": ["Cat"] * 2, "Dog": ["Dog"] * 2},
    ),
    "labels": (
        "V1,Q1,Q2\nName,How old are you?,How many rooms?\nAl,30,2\nBo,41,3\n",
        {"V1": ["Al", "Bo"], "Q1": [30, 41], "Q2": [2, 3]},
    ),
    "a first row with no answers": (
        "name,a,b\nAl,refused,refused\nBo,1,2\nCy,3,4\n",
        {"name": ["Al", "Bo", "Cy"], "a": ["refused", "1", "3"], "b": ["refused", "2", "4"]},
    ),
    "percentages": ("a;b\n12,5 %;1\n-3%;2\n", {"a": [12.5, -3], "b": [1, 2]}),
    "accounting": ('a,b\n" $ 1,200.50 ",1\n $ -   ,2\n', {"a": [1200.5, 0], "b": [1, 2]}),
    "Eurostat": ("a\tb\n1.5\t1\n:\t2\n", {"a": [1.5, None], "b": [1, 2]}),
    "aligned": ("n   town\n 1  El Paso\n22  Reno\n", {"n": [1, 22], "town": ["El Paso", "Reno"]}),
    "an average answer": (
        "id,view\n90010,Good\n90020,Poor\n90030,Average\n90040,Good\n",
        {"id": [90010, 90020, 90030, 90040], "view": ["Good", "Poor", "Average", "Good"]},
    ),
    "day and month alike": (
        "a,b\n01/01/2019,1\n02/02/2020,2\n",
        {"a": pd.to_datetime(["2019-01-01", "2020-02-02"]), "b": [1, 2]},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_a_text_file_is_read_right(name, tmp_path):
    text, expected = FILES[name]
    (tmp_path / "file.txt").write_text(text)
    table = cb.read_table(tmp_path / "file.txt")
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)


def test_times_in_stata_are_milliseconds(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    for milliseconds, expected in ((3_723e3, datetime.time(1, 2, 3)), (9e7, pd.Timedelta("25h"))):
        frame = pd.DataFrame({"clock": [milliseconds]})
        pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_format={"clock": "%tcHH:MM:SS"})
        assert cb.read_table(tmp_path / "t.dta")["clock"].tolist() == [expected]
