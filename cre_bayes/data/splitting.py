"""The honest split, which the seed sets; and the folds for cross-fitting, which it does not."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from cre_bayes.data.study import FOLDS, Study
from cre_bayes.exceptions import DataError

MOST_DEALINGS, DEALT_CELLS, DEALT_VALUES = 4, 40_000, 400_000  # a larger study gets fewer


@dataclass(frozen=True)
class Split:
    share: float  # of the rows or clusters that go to discovery
    seed: int

    def by_row(self, study: Study, before: tuple[int, ...], totals: tuple[int, ...]) -> Study:
        """Assign one partition, given how many rows of each arm come before it and in all."""
        discovery, fold = np.zeros(len(study), bool), np.zeros(len(study), np.int8)
        for arm in study.arms:
            rows = np.flatnonzero(study.arm == arm)
            index, size = before[arm] + np.arange(len(rows)), totals[arm]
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
    """One half of the split, with folds of its own."""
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
    return unit, np.lexsort((rng.random(len(treated)), np.ceil(4 * treated) + (treated >= 1)))


def shuffled(index: np.ndarray, size: int, seed: int) -> np.ndarray:
    """Where a random permutation of `range(size)` sends each index, without building it.

    A Feistel network is a bijection on a power of four; applying it until the value is in range
    makes it one on `size`. Each partition can so place its rows alone, and exactly as any other
    partitioning of the same table would.
    """
    bits = np.uint64((max(size - 1, 1).bit_length() + 1) // 2)
    low = (np.uint64(1) << bits) - np.uint64(1)
    keys = np.random.SeedSequence(seed).generate_state(8, np.uint64)
    value, pending = index.astype(np.uint64), np.arange(len(index))
    while len(pending):
        left, right = value[pending] >> bits, value[pending] & low
        for key in keys:
            mixed = (right + key) * np.uint64(0x9E3779B97F4A7C15)
            mixed = (mixed ^ (mixed >> np.uint64(32))) * np.uint64(0xBF58476D1CE4E5B9)
            left, right = right, left ^ (mixed >> (np.uint64(64) - bits))
        value[pending] = (left << bits) | right
        pending = pending[value[pending] >= size]
    return value.astype(np.int64)


def require_both_arms(study: Study, split: bool = False) -> None:
    """Cross-fitting leaves folds out, so each arm must be in several."""
    if (
        min(
            len(np.unique(study.fold[(study.arm == arm) & study.taking_part])) for arm in study.arms
        )
        < 3
    ):
        roles = study.about.roles
        units = f"clusters of {roles.cluster!r}" if study.clustered else "rows"
        whose = "After the split, one half has" if split else "There are"
        raise DataError(
            f"{whose} too few {units} in an arm of {roles.assigned!r}: it needs 3. Use more data"
            f"{', or a discovery_share nearer 0.5' * split}."
        )
