"""A count sketch of a study's rows, which shows whether another study holds some of the same.

Each row adds 1 or -1 to one of a few thousand sums, by a hash of its values (Charikar, Chen and
Farach-Colton 2002). The product of two sketches then estimates how many pairs of rows are equal.
"""

import zlib

import numpy as np
import pandas as pd

from cre_bayes.data.study import Study

SUMS = 4_096
BEYOND_CHANCE = 5  # standard deviations


def sketch_of(study: Study) -> np.ndarray | None:
    """Return the sums, and last the number of rows. Collapsed rows have no sketch."""
    if study.collapsed:
        return None
    covariates = set(study.about.roles.covariates)
    columns = [(f"x {v.name}", x) for v, x in study.columns.items() if v.name in covariates]
    hashes = np.zeros(len(study), np.uint64)
    for name, values in [("outcome", study.outcome), ("treatment", study.treatment), *columns]:
        # In single precision, so that a round trip through text changes nothing.
        with np.errstate(over="ignore"):
            single = np.nan_to_num(values + 0.0, nan=np.inf).astype(np.float32)
        salt = np.uint64(zlib.crc32(name.encode(errors="replace")) << 32)
        hashes += pd.util.hash_array(single.view(np.uint32) + salt)
    place, is_odd = np.divmod(hashes % (2 * SUMS), 2)
    return np.append(np.bincount(place.astype(int), np.where(is_odd, 1, -1), SUMS), len(study))


def shared_rows(first: np.ndarray, second: np.ndarray) -> float:
    """Estimate how many rows two studies share, or return 0 if chance could explain it.

    Rows with few distinct values are often equal by chance, as often within a study as between two.
    """
    sizes = np.array([first[-1], second[-1]])
    sums = np.array([first[:-1], second[:-1]])
    within = ((sums**2).sum(axis=1) - sizes) / (sizes * (sizes - 1))
    excess = sums[0] @ sums[1] / sizes.prod() - within.mean()
    noise = np.sqrt((max(within.mean(), 0) + 1 / SUMS) / 2) * (1 / sizes).sum()
    if excess < BEYOND_CHANCE * noise:
        return 0.0
    return float(min(excess * sizes.prod(), sizes.min()))
