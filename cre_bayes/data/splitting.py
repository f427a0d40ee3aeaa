"""The honest split, which the seed sets; and the folds for cross-fitting, which it does not."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.stats import rankdata

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.ordering import in_order
from cre_bayes.data.study import FOLDS, Study

# A larger study gets fewer.
MOST_DEALINGS = 4
DEALT_CELLS = 40_000
DEALT_VALUES = 400_000


@dataclass(frozen=True)
class Split:
    share: float  # of the rows or clusters that go to discovery
    seed: int
    # What the rows are sorted by first. "design" leaves out the outcomes, which an honest split
    # must not see. "table" leaves the rows as they are.
    order: Literal["values", "design", "table"] = "values"

    def ordered(self, study: Study) -> Study:
        is_stacked = study.record.strata is not None  # by unit and period, so in an order already
        if self.order == "table" or is_stacked:
            return study
        return in_order(study, self.order == "values")

    def by_row(self, study: Study, before: tuple[int, ...], totals: tuple[int, ...]) -> Study:
        """Assign one partition, given how many rows of each arm come before it and in all."""
        discovery = np.zeros(len(study), bool)
        fold = np.zeros(len(study), np.int8)
        for arm in study.arms:
            rows = np.flatnonzero(study.arm == arm)
            index = before[arm] + np.arange(len(rows))
            size = totals[arm]
            discovery[rows] = shuffled(index, size, self.seed + arm) < round(self.share * size)
            fold[rows] = shuffled(index, size, arm) % FOLDS
        return replace(study, discovery=discovery, fold=fold)

    def by_cluster(self, study: Study) -> Study:
        rng = np.random.default_rng(self.seed)
        unit, order = _in_strata(study, rng)
        reached = np.floor(self.share * np.arange(len(order) + 1) + rng.random())
        discovery = (np.diff(reached) > 0)[np.argsort(order)]
        return replace(study, discovery=discovery[unit], fold=deal(study, 0))


def deal(study: Study, dealing: int) -> np.ndarray:
    """Return each cell's fold. A cell of several rows keeps the one that its rows were dealt."""
    if study.collapsed and not study.clustered:
        return study.fold
    unit, order = _in_strata(study, np.random.default_rng(dealing))
    return (np.argsort(order) % FOLDS).astype(np.int8)[unit]


def dealings(study: Study) -> list[np.ndarray]:
    """Return several ways to deal the folds, over which to average out the luck of one."""
    affordable = min(DEALT_CELLS // len(study), DEALT_VALUES // study.x.size)
    count = np.clip(affordable, 1, 1 if study.collapsed else MOST_DEALINGS)
    return [study.fold, *(deal(study, dealing) for dealing in range(1, count))]


def half_of(study: Study, discovery: bool) -> Study:
    """Return one half of the split, with folds of its own."""
    half = study.take(study.discovery == discovery)
    return replace(half, fold=deal(half, 0))


def _in_strata(study: Study, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Number the clusters, or else the cells, and shuffle them among those treated alike."""
    if not study.clustered:
        return np.arange(len(study)), np.lexsort((rng.random(len(study)), study.arm))
    unit = np.unique(study.cluster, return_inverse=True)[1]
    treated = np.bincount(unit, study.count * study.treatment) / np.bincount(unit, study.count)
    if len(study.arms) == 1:  # a dose
        treated = rankdata(treated) / (len(treated) + 1)
    stratum = np.where(treated >= 1, 5, np.ceil(4 * treated))  # none, four quarters, or all
    return unit, np.lexsort((rng.random(len(treated)), stratum))


def shuffled(index: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Return where a random permutation of `range(size)` sends each index, without building it.

    A Feistel network is a bijection on a power of four; applying it until the value is in range
    makes it one on `size`. Each partition can so place its rows alone, and exactly as any other
    partitioning of the same table would.
    """
    bits = np.uint64((max(size - 1, 1).bit_length() + 1) // 2)
    low = (np.uint64(1) << bits) - np.uint64(1)
    keys = np.random.SeedSequence(seed).generate_state(8, np.uint64)
    value = index.astype(np.uint64)
    pending = np.arange(len(index))
    while len(pending):
        left = value[pending] >> bits
        right = value[pending] & low
        for key in keys:
            mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> (np.uint64(64) - bits))
        value[pending] = (left << bits) | right
        pending = pending[value[pending] >= size]
    return value.astype(np.int64)


def require_both_arms(study: Study, split: bool = False) -> None:
    """Refuse a study with an arm in too few folds, since cross-fitting leaves folds out."""
    folds = (np.unique(study.fold[(study.arm == arm) & study.taking_part]) for arm in study.arms)
    if min(map(len, folds)) >= 3:
        return
    units = f"clusters of {study.about.roles.cluster!r}" if study.clustered else "rows"
    whose = "After the split, one half has" if split else "There are"
    remedy = "Use more data, or a discovery_share nearer 0.5" if split else "Use more data"
    raise DataError(
        f"{whose} too few {units} in an arm of {study.assigned!r}: it needs 3. {remedy}."
    )
