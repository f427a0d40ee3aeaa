"""Files that tempt a reader to guess. Each is read rightly, or the user is asked."""

import datetime as dt
import warnings
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

import cre_bayes as cb
from tests.helpers import quick_fit

T = pd.Timestamp


def read(path, content=None, **options):
    """The table, and its warnings as one text."""
    if content is not None:
        path.write_bytes(content.encode())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = cb.read_table(path, **options)
    return table, " ".join(str(each.message) for each in caught)


def values(column):
    return [None if pd.isna(each) else each for each in column]


IDS = '"{""ImportId"":""a""}","{""ImportId"":""b""}"'
# The file, the right values of its column `a`, and what must be said of it.
READ = {
    "choices": ('a,w\n"2,5",1.125\n3,2.375\n', ["2,5", "3"], "'a'.*list of answers.*decimal"),
    "beside choices": ('r,a\n"2,5",1.125\n3,2.375\n', [1.125, 2.375], "'r'"),
    "quoted decimal commas": ('a,b\n"21,5",1\n"30,25",2\n', [21.5, 30.25], ""),
    "three decimals": ("a\tb\n1.250\t1\n980.000\t2\n", [1.25, 980], ""),
    "hash in a name": ("# kids,a\n2,x\n0,y\n", ["x", "y"], ""),
    "hash above labels": ("# group,a\np,x\nq,y\np,y\n", ["x", "y", "y"], ""),
    "unnamed columns": ("a,b,,,\n1,u,v,w,x\n2,u,v,w,y\n", [1, 2], ""),
    "comment": ("#made by me, today\na,b\n1,2\n", [1], "line 2.*skipped"),
    "signs": ("a,b\n+,1\n-,2\n", ["+", "-"], ""),
    "Namibia": ("a,b\nZA,1\nNA,2\n", ["ZA", None], "'a', 'NA'.*`text`"),
    "a level called Total": ("a,b\nTotal,1\nPart,5\nTotal,2\n", ["Total", "Part", "Total"], ""),
    "units": ("a,b\nkg,cm\n70,180\n60,165\n", [70, 60], "skipped.*line 2"),
    "dashes": ("a,b\n---,---\n70,180\n60,165\n", [70, 60], "skipped.*line 2"),
    "a first row with gaps": ("a,b\nNA,NA\n70,180\n60,165\n", [None, 70, 60], ""),
    "Qualtrics": (f'a,b\nAge?,"Your\nview?"\n{IDS}\n41,x\n', [41], "skipped"),
    "REDCap": ("a,Complete?,Complete?\n1,Complete,Incomplete\n", [1], "numbered"),
    "SAS times": ("a,b\n02FEB2021:08:15:00,1\n", [T("2021-02-02 08:15")], ""),
    "zones": ("a,b\n2021-12-31T22:00:00-08:00,1\n", [T("2021-12-31 22:00")], "local time"),
    "centuries": ("a,b\n25/12/99,1\n1/2/03,2\n", [T("1999-12-25"), T("2003-02-01")], "1969"),
    "short months": ("a,b\n05-Mar-21,1\n", [T("2021-03-05")], "century"),
    "a word among dates": ("a,b\n2021-01-01,1\nsoon,2\n", ["2021-01-01", "soon"], "'a'.*'soon'"),
    "detection limit": ("a,b\n<2,1\n<2,2\n7,3\n", ["<2", "<2", "7"], "'a'.*'<2'.*`missing`"),
    "Stata's codes": ("a,b\n1.5,1\n.c,2\n", [1.5, None], "'.c'"),
    "write.table": ('"a" "b"\n"1" "say \\"hi\\"" 2\n"2" "x y" 3\n', ['say "hi"', "x y"], ""),
    "write.csv": ('"","a"\n"1",2.5\n"2",NA\n', [2.5, None], ""),
    "aligned": ("  a    b\n1.5   10\n 22    3 \n", [1.5, 22], ""),
    "one column of words": ("a\nNew York\nSan Jose\n", ["New York", "San Jose"], ""),
    "spaces before quotes": ('b, a\n1, "x, y"\n2, z\n', ["x, y", "z"], ""),
    "a long cell": ("a,b\n" + "x" * 200_000 + ",1\ny,2\n", ["x" * 200_000, "y"], ""),
    "hexadecimal": ("a,b\n0x1F,1\n0x20,2\n", ["0x1F", "0x20"], ""),
    "choices as clicked": ('a,w\n"4,2",1.5\n0,2.5\n"0,98",3.5\n', ["4,2", "0", "0,98"], "answers"),
    "choices or decimals": ("a;b\n1,4;1\n3;2\n", [1.4, 3], "'a'.*list of answers.*`text`"),
    "a footnote": ("a,b\n310,1\n(2),2\n425,3\n", ["310", "(2)", "425"], r"'\(2\)'.*`missing`"),
    "bracketed codes": ("a,b\n(1),1\n(2),2\n", ["(1)", "(2)"], ""),
    "a loss": ("a,b\n$30,1\n($4),2\n", [30, -4], "negative.*`text`"),
    "any units": ("a,b,c\n10^9/L,0/1,mm Hg\n7,1,80\n6,0,90\n", [7, 6], "skipped.*line 2"),
    "labelled units": ("n,a,g,b\nUnits,kg,-,%\nP1,7,F,8\nP2,6,M,5\n", [7, 6], "skipped.*line 2"),
    "labels and units": ("a,b\nWeight,Pulse\nkg,1/min\n7,8\n6,5\n", [7, 6], "line 2, 3"),
    "units over gaps": ("a,b\nkg,dd.mm.yyyy\n7,25.12.2020\nunknown,\n", [7, None], "skipped"),
    "a word in a first row": ("a,b\nfell,9\n7,8\n6,5\n", ["fell", "7", "6"], r"skip=\[2\]"),
    "a first person who refused": ("n,a,b\nP1,no,no\nP2,7,8\nP3,6,5\n", ["no", "7", "6"], "'no'"),
    "one below the limits": ("a,b\n<2,<5\n7,8\n6,9\n", ["<2", "7", "6"], "'<2' on line 2"),
    "a name alone": ("a,b,c\nAl Roe,1,2\nBo Li,,\n", ["Al Roe", "Bo Li"], ""),
    "a state": ("a,b\nMT,4\nWY,2\nID,9\nSD,5\n", ["MT", "WY", "ID", "SD"], ""),
    "a resection": ("a,b\nWedge,40\nSubtotal,61\nWedge,7\n", ["Wedge", "Subtotal", "Wedge"], ""),
    "a total that is none": ("a,b\nx,4\ny,2\nTotal,9\n", ["x", "y", "Total"], "Perhaps line 4"),
    "years": ("a,1998,1999\nx,1.5,2\n", ["x"], ""),
    "no end": ("a,b\n2020-01-02,1\n9999-12-31,2\n", [T("2020-01-02"), T("9999-12-31")], ""),
    "gaps": ("a,b\n1,x\n,\nNA,y\n", [1, None], ""),
    "a late code": ("a,b\n" + "1.5,1\n" * 300 + "007,1\n", ["1.5"] * 300 + ["007"], ""),
}


@pytest.mark.parametrize("kind", READ)
def test_it_is_read_rightly_and_changes_are_reported(tmp_path, kind):
    content, expected, notice = READ[kind]
    table, said = read(tmp_path / "t.csv", content)
    assert values(table["a"]) == expected
    assert pd.Series([said]).str.contains(notice).all() if notice else not said


ASKED = {
    "thousands": ("a\tb\n7.250\t1\n640\t2\n", "'7.250' in column 'a'.*decimal="),
    "another column's comma": ("a;b\n1.125;0,5\n2.375;1,5\n", "column 'a'.*decimal="),
    "a name short": ("a,b\n0.5,1,2\n0.7,3,4\n", "2 names for 3 columns.*'a'"),
    "subtotal": ("a,b\nx,1\nSubtotal,1\ny,2\n", "line 3 is a summary.*'a'.*`text`"),
    "sums by group": ("a,b,c\nx,1,5\nx,2,6\nTotal,3,11\ny,2,1\n", "line 4 is a summary"),
    "two summaries": ("a,b\n1,1\n2,3\nSum,4\nMean,2\n", "line 4 is a summary"),
    "unlabelled": ("a,b,c\nx,1,5\ny,2,6\nz,3,1\n,6,12\n", "line 5 holds the sums"),
}


@pytest.mark.parametrize("kind", ASKED)
def test_the_user_is_asked(tmp_path, kind):
    with pytest.raises(cb.DataError, match=ASKED[kind][1]):
        read(tmp_path / "t.csv", ASKED[kind][0])


def test_skip_undoes_a_guess_or_takes_its_place(tmp_path):
    content = "a,b,c\nm,s,g\n1,2,3\n4,5,6\nSource: us,,\n"
    assert "skip=[]" in read(tmp_path / "t.csv", content)[1]
    assert [len(read(tmp_path / "t.csv", skip=each)[0]) for each in (None, [], [5])] == [2, 4, 3]


@pytest.mark.parametrize(("decimal", "first"), [(".", 7.25), (",", 7250)])
def test_decimal_settles_only_the_doubtful_column(tmp_path, decimal, first):
    with pytest.raises(cb.DataError, match=r"column 'a'.*decimal="):
        read(tmp_path / "t.csv", "a;b;c\n7.250;0.5;1,5\n640;1.5;2,25\n")
    assert values(read(tmp_path / "t.csv", decimal=decimal)[0].iloc[0]) == [first, 0.5, 1.5]


CELLS = st.sampled_from(
    ["", "NA", "1", "-20", "007", "1.5", "1.250", "2,5", "a", "A", "b c", "None"]
)


@given(st.lists(CELLS, min_size=1, max_size=4))
def test_the_quick_path_gives_what_examining_a_column_does(tmp_path_factory, cells):
    path, content = tmp_path_factory.getbasetemp() / "quick.csv", "n\ta\n"
    content += "".join(f"1.5\t{cell}\n" for cell in cells)

    def outcome():
        try:
            table, said = read(path, content)
        except cb.DataError as error:
            return str(error)
        return values(table["a"]), str(table["a"].dtype), said

    quick = outcome()
    with patch("cre_bayes.io.reading.columns.quickly", lambda *_: None):
        assert outcome() == quick


@pytest.mark.parametrize("suffix", ["sav", "xpt", "xls", "xlsx"])
def test_durations_of_over_a_day_are_whole(tmp_path, suffix):
    hours, path = np.array([3, 30.5]), str(tmp_path / f"t.{suffix}")
    if suffix == "xls":
        sheet = (book := xlwt.Workbook()).add_sheet("data")
        for i, value in enumerate(["a", *hours / 24]):
            sheet.write(i, 0, value, xlwt.easyxf(num_format_str="[h]:mm")), sheet.write(i, 1, "b")
        book.save(path)
    elif suffix == "xlsx":
        sheet = (book := openpyxl.Workbook()).active
        for i, value in enumerate(["a", *hours / 24], 1):
            sheet.cell(i, 1, value).number_format = "h:mm"
        book.save(path)
    else:
        write = pyreadstat.write_sav if suffix == "sav" else pyreadstat.write_xport
        write(pd.DataFrame({"a": 3_600 * hours}), path, variable_format={"a": "TIME8"})
    table = cb.read_table(path, skip=[])
    assert values(table["a"]) == list(pd.to_timedelta(hours, unit="h"))


def test_a_sheets_lists_of_answers_and_its_stray_far_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in [["a", "b"], ["2,3", 1.5], [4, 2.5]]:
        book.active.append(row)
    book.active["XFD1048576"] = " "
    book.save(tmp_path / "t.xlsx")
    table, said = read(tmp_path / "t.xlsx")
    assert table.to_numpy().tolist() == [["2,3", 1.5], ["4", 2.5]] and "list of answers" in said


def test_rs_long_integers_and_endless_dates(request):
    table, said = read(request.config.rootpath / "tests/fixtures/three.rds")
    assert values(table["n"]) == [7, 2**33, None]
    assert values(table["day"]) == [T("2020-01-02"), T("9999-12-31"), None] and "'day'" in said


@pytest.mark.parametrize("content", ["a,b\n-7.0,1\n-7,2\n0.5,3\n", "a;b\n-7,00;1\n-7;2\n0,5;3\n"])
def test_missing_codes_compare_as_numbers(tmp_path, content):
    assert values(read(tmp_path / "t.csv", content, missing=["-7"])[0]["a"]) == [None, None, 0.5]


@given(st.lists(st.text('ab ,;"\n\t', min_size=1, max_size=6), min_size=1, max_size=5))
def test_quoted_text_survives_a_round_trip(tmp_path_factory, cells):
    table = pd.DataFrame({"n": range(len(cells)), "a": [f"x{cell}x" for cell in cells], "b": 0.5})
    path = tmp_path_factory.getbasetemp() / "round.csv"
    pd.testing.assert_frame_equal(read(path, table.to_csv(index=False), text="a")[0], table)


def test_stata_codes_go_before_labels_and_at_their_own_precision(tmp_path):
    table = pd.DataFrame({"a": [1, -8, 2], "b": np.float32([1.5, 77.7, 2])})
    names = {"a": {1: "low", 2: "high", -8: "refused"}}
    table.to_stata(tmp_path / "t.dta", value_labels=names, write_index=False)
    found = cb.read_table(tmp_path / "t.dta", missing=[-8, 77.7])
    assert (values(found["a"]), values(found["b"])) == (["low", None, "high"], [1.5, None, 2])


@pytest.mark.parametrize(
    ("suffix", "shown", "value"),
    [
        *[("dta", *each) for each in [("%tdCCYY.NN", 22_097), ("%tm", 726), ("%tq", 242)]],
        *[("dta", *each) for each in [("%th", 121), ("%tw", 3_146)]],
        *[("xpt", shown, 22_097) for shown in ("MONYY5.", "WORDDATE18.", "YYMMDDN8.")],
    ],
)
def test_date_formats_give_dates(tmp_path, suffix, shown, value):
    write = {"dta": pyreadstat.write_dta, "xpt": pyreadstat.write_xport}[suffix]
    write(
        pd.DataFrame({"a": [value, np.nan], "b": 1}),
        path := str(tmp_path / f"t.{suffix}"),
        variable_format={"a": shown},
    )
    assert values(cb.read_table(path)["a"]) == [dt.date(2020, 7, 1), None]


def test_spss_keeps_an_ordinal_order_and_names_an_impossible_date(tmp_path):
    path, names = str(tmp_path / "t.sav"), {"a": {1: "never", 2: "often", 3: "always"}}
    table = pd.DataFrame({"a": [3.0, 1, 2], "when": [1.3e10, 9e12, 1.3e10]})
    options = {"variable_measure": {"a": "ordinal"}, "variable_format": {"when": "DATETIME20"}}
    pyreadstat.write_sav(table, path, variable_value_labels=names, **options)
    with pytest.raises(cb.DataError, match="column 'when' is formatted as dates"):
        cb.read_table(path)
    found = cb.read_table(path, missing=[9e12])
    assert values(found["a"].sort_values()) == ["never", "often", "always"]
    assert found["a"].cat.ordered and found["when"].isna().tolist() == [False, True, False]


@pytest.fixture(scope="module")
def coded(study):
    data = study.data.head(300).assign(y=lambda table: 1 * (table["y"] > 1))
    return data, quick_fit(data).summary()


@pytest.mark.parametrize("treated", [None, 1, "1", "Drug"])
def test_labelled_zeros_and_ones_fit_as_their_codes_do(coded, tmp_path, treated):
    data, expected = coded
    names = {"y": {0: "Well", 1: "Ill"}, "z": {0: "Placebo", 1: "Drug"}}
    data.to_stata(tmp_path / "t.dta", value_labels=names, write_index=False)
    with pytest.warns(cb.DataWarning, match="'Ill' is 1"):
        result = quick_fit(cb.read_table(tmp_path / "t.dta"), treated=treated)
    pd.testing.assert_frame_equal(result.summary(), expected)
    assert "z = Drug" in str(result)


def test_a_workbook_with_a_merged_title_an_empty_sheet_and_stray_cells(tmp_path):
    book = openpyxl.Workbook()
    rows = [
        ["Title"],
        [],
        ["a", "b", "c"],
        [1, True, 1.234],
        [dt.date(2020, 1, 2), 0, 5],
        [3, 1, 6],
    ]
    for row in rows:
        book.active.append(row)
    book.active.merge_cells("A1:C2")
    book.create_sheet()["B9"].number_format = "0.0"
    book.save(tmp_path / "t.xlsx")
    table, said = read(tmp_path / "t.xlsx")
    assert values(table["c"]) == [1.234, 5, 6]
    assert "'a' was read as text, because of '2020" in said
    assert "'b' was read as text, because of 'True'" in said
    book.active.merge_cells("C4:C5")
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(cb.DataError, match="merged down the rows 4 to 5"):
        read(tmp_path / "t.xlsx")


def test_old_excel_files(tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("data")
    for j, (name, value) in enumerate({"n": 3, "x": 1.234, "ok": True, "who": "é"}.items()):
        sheet.write(0, j, name), sheet.write(1, j, value)
    sheet.write(0, 4, "day"), sheet.write(1, 4, 43_831, xlwt.easyxf(num_format_str="DD/MM/YY"))
    book.save(tmp_path / "t.xls")
    assert values(cb.read_table(tmp_path / "t.xls").iloc[0]) == [3, 1.234, True, "é", T("2020")]


@pytest.mark.parametrize(("name", "options"), [("one.rds", {}), ("two.RData", {"sheet": "d"})])
def test_r_files(request, name, options):
    """The fixtures were written by R, from tests/fixtures/tables.R."""
    table = cb.read_table(request.config.rootpath / "tests/fixtures" / name, **options)
    assert values(table.iloc[0]) == [
        1,
        2.5,
        "NA",
        "high",
        True,
        T("2020-01-02"),
        T("2020-01-02 23:00"),
    ]
    assert table.iloc[1].isna().all()
    assert table["grade"].cat.ordered and list(table["grade"].cat.categories) == ["low", "high"]


def test_rs_value_labels_are_kept_as_those_of_spss_are(request):
    path = request.config.rootpath / "tests/fixtures/labelled.rds"
    table, said = read(path, missing=[9])
    assert {name: values(table[name]) for name in table} == {
        "z": ["Drug", "Placebo", "Placebo", None],
        "sex": ["Female", "Male", "Female", "Male"],
        "smoker": ["No", "Yes", None, None],
        "pain": ["Mild", "Severe", None, None],
        "age": [41, 52, 999, 63],
        "plain": ["South", "North", "North", "South"],
    }
    assert "'age' keeps its numbers" in said
    assert table.attrs["value_codes"]["smoker"] == {"No": "0", "Yes": "1"}
    assert values(read(path, value_labels=False)[0]["z"]) == [1, 2, 2, None]


def test_rs_columns_that_hold_several_are_split(request):
    table = cb.read_table(request.config.rootpath / "tests/fixtures/columns.RData", sheet="wide")
    assert {name: values(table[name]) for name in table} == {
        "smoker": ["no", None, "yes"],
        "age": [-1, 0, 1],
        "os.time": [120, 340, 95],
        "os.status": [1, 0, 1],
        "pair.1": [1, None, 3],
        "pair.2": [4, 5, 6],
        "words.a": ["a", "b", "c"],
        "words.b": ["d", "e", "f"],
        "inner.x": [0.5, 1.5, 2.5],
    }


@pytest.mark.parametrize(
    ("sheet", "message"),
    [("visits", "'seen'.*interval-censored"), ("clock", "'at'.*POSIXlt"), ("twins", "called 'a'")],
)
def test_rs_other_columns_are_refused_by_name(request, sheet, message):
    with pytest.raises(cb.DataError, match=message):
        cb.read_table(request.config.rootpath / "tests/fixtures/columns.RData", sheet=sheet)


def test_a_column_may_be_listed_as_text_twice(tmp_path):
    assert values(read(tmp_path / "t.csv", "a,b\n1,2\n", text=["a", "a"])[0]["a"]) == ["1"]
