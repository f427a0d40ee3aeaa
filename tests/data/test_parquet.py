"""`fit` and `read_table` see one table in a folder, which is pyarrow's but for the keys' types."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cre_bayes as cb
from tests.helpers import fit

DATA = cb.datasets.simulate(effect=3, rows=600, random_state=0).data[["x1", "x2", "z", "y"]]


def write(folder, parts):
    for name, part in parts.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        part.to_parquet(folder / name, index=False)
    return folder


def same_fit(folder, **roles):
    table, result = cb.read_table(folder), fit(folder, **roles)
    assert str(result) == str(fit(table, **roles))
    return table, result


def test_links_are_followed_and_hive_keys_typed_together(tmp_path):
    parts = {f"t/month={m + 1:02}/part.parquet": DATA[m::12] for m in range(12)}
    folder = write(tmp_path, parts) / "t"
    (folder / "month=03").rename(tmp_path / "elsewhere")
    (folder / "month=03").symlink_to(tmp_path / "elsewhere")
    table, _ = same_fit(folder)
    pd.testing.assert_frame_equal(table, pd.read_parquet(folder).astype({"month": int}))
    assert sorted(set(table["month"])) == list(range(1, 13))
    (tmp_path / "elsewhere").rename(tmp_path / "gone")
    with pytest.raises(cb.DataError, match="month=03 links to"):
        fit(folder)


def test_an_order_is_pieced_together_from_the_files(tmp_path):
    def part(rows, levels):
        return rows.assign(grade=pd.Categorical(np.resize(levels, 300), levels, ordered=True))

    first = part(DATA[:300], ["mid", "high"])
    write(tmp_path, {"a.parquet": first, "b.parquet": part(DATA[300:], ["low", "mid"])})
    table, result = same_fit(tmp_path)
    assert list(table["grade"].cat.categories) == ["low", "mid", "high"]
    assert list(result.curve("grade").index) == ["low", "mid", "high"]
    write(tmp_path, {"b.parquet": part(DATA[300:], ["low", "high"])})
    with pytest.raises(cb.DataError, match="order of the levels of 'grade'"):
        fit(tmp_path)


@pytest.mark.filterwarnings("ignore")
def test_types_and_text_survive(tmp_path):
    ids = pd.array([None, *(2**60 + np.arange(599) % 50)], "Int64")
    months = pd.period_range("2020-01", periods=30, freq="M")[np.arange(600) % 30]
    data = DATA.assign(id=ids, month=months, code=np.resize(["NA", "EU", "eu"], 600))
    write(tmp_path, {"a.parquet": data[:300], "b.parquet": data[300:]})
    table, result = same_fit(tmp_path, cluster="id", drop_missing=True)
    pd.testing.assert_frame_equal(table, data)
    assert "50 clusters" in " ".join(str(result).split())
    bare = pa.Table.from_pandas(data[["id"]]).replace_schema_metadata()
    pq.write_table(bare, tmp_path / "_bare.parquet")
    assert cb.read_table(tmp_path / "_bare.parquet")["id"].nunique() == 50


def test_columns_may_be_named_by_numbers(tmp_path):
    DATA.set_axis(range(4), axis=1).to_parquet(tmp_path / "a.parquet")
    assert list(same_fit(tmp_path, outcome=3, treatment=2)[0].columns) == [0, 1, 2, 3]


def test_keys_are_numbers_unless_they_are_codes(tmp_path):
    keys = ["fips=01001/dose=0.5/year=2019", "fips=12003/dose=2/year=2020"]
    folder = write(tmp_path, {f"{key}/a.parquet": DATA[i::2] for i, key in enumerate(keys)})
    table = cb.read_table(folder)
    assert table.iloc[0, -3:].tolist() == ["01001", 0.5, 2019]
    assert table.dtypes.iloc[-2:].tolist() == [float, int]


@pytest.mark.filterwarnings("error")
def test_sparks_far_dates_and_a_file_of_nulls(tmp_path):
    end = pa.array(np.array(["9999-12-31"], "M8[us]"))
    for name, column in (("a", pa.array([2])), ("b", pa.nulls(1))):
        table = pa.table({"end": end, "n": column})
        pq.write_table(
            table,
            tmp_path / f"{name}.parquet",
            use_deprecated_int96_timestamps=True,
            store_schema=False,
        )
    table = cb.read_table(tmp_path)
    assert table["end"].dt.year.tolist() == [9999] * 2
    np.testing.assert_array_equal(table["n"], [2, np.nan])
