"""The state of the linear terms beside the forests, as arrays that the kernels update in place."""

from typing import NamedTuple

import numpy as np


class Linear(NamedTuple):
    """Blocks of normal coefficients, each with a standard half-normal prior on its scale.

    Block 0 is the slopes, and each later one the intercepts of a category.
    """

    design: np.ndarray  # slopes × rows
    rotation: np.ndarray  # its rows are the eigenvectors of the design's weighted Gram matrix
    levels: np.ndarray  # categories × rows, as positions in the category's block
    starts: np.ndarray  # of each block in the next arrays, then their length
    information: np.ndarray  # the Gram matrix's eigenvalues, then each level's weight
    coefficients: np.ndarray
    scales: np.ndarray  # by block
    # Scratch space.
    sums: np.ndarray
    rotated: np.ndarray
    weighted: np.ndarray


def zero_linear(
    design: np.ndarray, levels: list[np.ndarray], sizes: list[int], weight: np.ndarray
) -> Linear:
    """Make linear terms that add nothing yet, from a design and each category's levels."""
    rows, slopes = design.shape
    eigenvalues, eigenvectors = np.linalg.eigh(design.T @ (design * weight[:, None]))
    starts = np.cumsum([0, slopes, *sizes])
    return Linear(
        design=np.ascontiguousarray(design.T, np.float32),
        rotation=np.ascontiguousarray(eigenvectors.T),
        levels=np.array(levels, np.int32).reshape(len(sizes), rows),
        starts=starts,
        information=np.r_[eigenvalues.clip(0), np.zeros(sum(sizes))],
        coefficients=np.zeros(starts[-1]),
        scales=np.full(len(sizes) + 1, 0.5),
        sums=np.zeros(starts[-1]),
        rotated=np.zeros(slopes),
        weighted=np.zeros(rows),
    )


def restarted(linear: Linear) -> Linear:
    """Copy the linear terms for a new chain, sharing the arrays that no kernel changes."""
    names = ("coefficients", "sums", "rotated", "weighted")
    zeros = {name: np.zeros_like(getattr(linear, name)) for name in names}
    scales = np.full_like(linear.scales, 0.5)
    information = linear.information.copy()
    return linear._replace(scales=scales, information=information, **zeros)
