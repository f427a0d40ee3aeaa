"""Codes for no answer, in files whose columns are typed."""

from decimal import Decimal

import numpy as np
import pandas as pd

import cre_bayes as cb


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
