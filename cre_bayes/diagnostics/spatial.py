"""Moran's I of the residuals, averaged by area."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.study import Description
from cre_bayes.data.variables import Variable, factorize, in_natural_order, kind_of, label
from cre_bayes.diagnostics.records import Records


@dataclass(frozen=True)
class Moran:
    """Moran's test, on row-standardised weights.

    Attributes
    ----------
    statistic, expected : float
        Moran's I, and its mean if neighbouring areas are unrelated.
    z_score, p_value : float
        Two-sided, under randomisation.
    areas : int
        How many areas had rows.
    """

    statistic: float
    expected: float
    z_score: float
    p_value: float
    areas: int


def neighbours_of(areas: Sequence[str], text: bool, adjacency: Any, ids: Any) -> sparse.csr_array:
    """Return the adjacency among `areas`, in their order. Other areas in it are left out."""
    if isinstance(adjacency, pd.DataFrame):
        adjacency, ids = _aligned(adjacency, areas, ids)
    elif ids is None:
        ids = getattr(adjacency, "id_order", getattr(adjacency, "unique_ids", None))
    matrix = sparse.csr_array(getattr(adjacency, "sparse", adjacency), dtype=float)
    if ids is None:  # whole numbers that can be positions are; otherwise the areas are in order
        ids = range(matrix.shape[0]) if matrix.shape[0] != len(areas) else _sorted(areas, text)
    known = pd.Index([label(each) for each in ids])
    if matrix.shape != (len(known),) * 2 or not known.is_unique:
        raise DataError(
            f"The adjacency matrix is {matrix.shape[0]:,} × {matrix.shape[1]:,}, with "
            f"{known.nunique():,} different ids. It must be square, with one id for each row."
        )
    positions = known.get_indexer(pd.Index(areas))
    if (positions < 0).any():
        raise DataError(
            f"{(positions < 0).sum():,} areas, such as {areas[positions.argmin()]!r}, are not in "
            "the adjacency matrix. Pass `ids`, the area of each of its rows."
        )
    return matrix[positions][:, positions]


def _aligned(table: pd.DataFrame, areas: Sequence[str], ids: Any) -> tuple[np.ndarray, Any]:
    """Return the matrix with its columns in the order of its rows, and the rows' ids if known."""
    rows, columns = (pd.Index([label(each) for each in axis]) for axis in table.axes)
    numbered = [axis.equals(pd.RangeIndex(len(axis))) for axis in table.axes]
    if rows.is_unique and sorted(rows) == sorted(columns):
        unlabelled = all(numbered) and not set(areas) <= set(rows)
        matrix = table.to_numpy(float)[:, columns.get_indexer(rows)]
        return matrix, ids if ids is not None or unlabelled else rows
    if ids is not None or any(numbered):  # one axis has the labels, for both
        return table.to_numpy(float), ids if ids is not None else columns if numbered[0] else rows
    odd = [
        *rows[rows.duplicated()],
        *rows.symmetric_difference(columns),
        *columns[columns.duplicated()],
    ]
    raise DataError(
        f"The adjacency table's rows and columns must name the same areas, once each, and differ "
        f"in {odd[0]!r}. Label both alike, or pass `ids` if both are in that order."
    )


def _sorted(areas: Sequence[str], text: bool) -> list[str]:
    """Order the areas as `sorted` would order the values that they are the labels of."""
    numeric = not text and pd.to_numeric(pd.Series(areas), errors="coerce").notna().all()
    return sorted(areas, key=float) if numeric else sorted(areas)


def moran_test(values: np.ndarray, adjacency: sparse.csr_array) -> Moran:
    """Test Moran's I, with the variance of Cliff and Ord (1981)."""
    adjacency = adjacency - sparse.diags_array(adjacency.diagonal())
    n = len(values)
    z = values - values.mean()
    degree = adjacency.sum(axis=1)
    if n < 4 or not degree.any():
        raise DataError("Moran's test needs at least 4 areas, and some that are neighbours.")
    w = sparse.diags_array(np.divide(1, degree, out=np.zeros(n), where=degree > 0)) @ adjacency
    s0 = w.sum()
    s1 = (w + w.T).power(2).sum() / 2
    s2 = ((w.sum(0) + w.sum(1)) ** 2).sum()
    statistic = n / s0 * (z @ (w @ z)) / (z @ z)
    expected = -1 / (n - 1)
    kurtosis = n * (z**4).sum() / (z @ z) ** 2
    second = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    second -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    variance = second / (float(n - 1) * (n - 2) * (n - 3) * s0**2) - expected**2
    score = float((statistic - expected) / np.sqrt(variance))
    return Moran(float(statistic), expected, score, float(2 * stats.norm.sf(abs(score))), n)


def residual_autocorrelation(
    records: Records, about: Description, adjacency: Any, areas: Any, ids: Any
) -> Moran:
    clusters = records.cluster, about.cluster_labels, about.text_clusters
    codes, labels, text = clusters if areas is None else _area_codes(records, areas)
    if not labels:
        raise ValueError("Pass `areas`, the area of each row, or fit with `cluster`.")
    mass = records.mass * records.taking_part
    sizes, sums = (np.bincount(codes, each) for each in (mass, mass * records.residual))
    seen = np.flatnonzero(sizes)  # an area may hold neither of two arms that are compared
    neighbours = neighbours_of(labels, text, adjacency, ids)[seen][:, seen]
    return moran_test(sums[seen] / sizes[seen], neighbours)


def _area_codes(records: Records, areas: Any) -> tuple[np.ndarray, Sequence[str], bool]:
    if records.count.max() > 1:
        raise DataError("Rows were collapsed into cells. Fit with the area column as `cluster`.")
    column = pd.Series(np.asarray(areas) if np.ndim(areas) == 1 else [], name="areas")
    if len(column) != len(records.count) or column.isna().any():
        raise DataError(
            f"areas must give an area for each of the {len(records.count):,} rows used."
        )
    variable = Variable("areas", "category", in_natural_order(set(factorize(column)[1])))
    return variable.encode(column).astype(np.int64), variable.levels, kind_of(column) == "category"
