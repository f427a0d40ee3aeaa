"""A table's index as the coordinates of an xarray, in a form that netCDF can hold."""

from typing import Any

import numpy as np
import pandas as pd

RESERVED = ("chain", "draw")


def index_coordinates(index: pd.Index, dimension: str) -> dict[str, Any]:
    """Label a dimension. With a MultiIndex it is numbered, and each level is a coordinate."""
    if index.nlevels == 1:
        return {dimension: _plain(index)}
    coordinates: dict[str, Any] = {dimension: np.arange(len(index))}
    for i, name in enumerate(index.names):
        is_free = name is not None and str(name) not in (*RESERVED, *coordinates)
        values = _plain(index.get_level_values(i))
        coordinates[str(name) if is_free else f"{dimension}_level_{i}"] = (dimension, values)
    return coordinates


def _plain(index: pd.Index) -> np.ndarray:
    values = index.to_numpy()
    return np.array([str(each) for each in values], object) if values.dtype == object else values
