"""The honest split, and the cross-fitting folds inside each half."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from cre_bayes.data.study import FOLDS, Study
from cre_bayes.exceptions import DataError


@dataclass(frozen=True)
class Split:
    share: float  # of the rows or clusters that go to discovery
    seed: int

    def by_row(self, study: Study, before: tuple[int, ...], totals: tuple[int, ...]) -> Study:
        """Assign one partition, given how many rows of each arm come before it and in all."""
        discovery, fold = np.zeros(len(study), bool), np.zeros(len(study), np.int8)
        for arm in study.arms:
            rows = np.flatnonzero(study.arm == arm)
            place = shuffled(before[arm] + np.arange(len(rows)), totals[arm], self.seed + arm)
            discovery[rows] = place < round(self.share * totals[arm])
            fold[rows] = place % FOLDS
        return replace(study, discovery=discovery, fold=fold)

    def by_cluster(self, study: Study) -> Study:
        """Deal out whole clusters, in order of their treated share, so that the halves match."""
        rng = np.random.default_rng(self.seed)
        size = np.bincount(study.cluster, study.count)
        treated = np.bincount(study.cluster, study.count * study.treatment) / size
        if study.about.roles.continuous:
            treated = rankdata(treated) / (len(size) + 1)
        order = np.lexsort((rng.random(len(size)), np.ceil(4 * treated) + (treated >= 1)))
        reached = np.floor(self.share * np.arange(len(size) + 1) + rng.random())
        discovery, fold = np.zeros(len(size), bool), np.zeros(len(size), np.int8)
        discovery[order] = np.diff(reached) > 0
        for half in (order[discovery[order]], order[~discovery[order]]):
            fold[half] = np.arange(len(half)) % FOLDS
        return replace(study, discovery=discovery[study.cluster], fold=fold[study.cluster])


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


def require_both_arms(half: Study) -> None:
    """Cross-fitting leaves folds out, so each arm must be in several."""
    if min(len(np.unique(half.fold[half.arm == arm])) for arm in half.arms) < 3:
        roles = half.about.roles
        units = f"clusters of {roles.cluster!r}" if half.clustered else "rows"
        raise DataError(
            f"After the split, one half has too few {units} in an arm of {roles.treatment!r}: it "
            "needs 3. Use more data, or a discovery_share nearer 0.5."
        )
