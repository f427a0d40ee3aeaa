"""P-values adjusted so that several tests share one error rate."""

import numpy as np


def step_up_p_values(
    two_sided: np.ndarray, as_discovered: np.ndarray, weight: np.ndarray, dropped: float
) -> np.ndarray:
    """Take one step of a weighted Hochberg procedure: if the largest passes, they all do.

    Each test is one-sided, in the direction that the discovery half found, and shares the error
    rate with the rules already `dropped`, given as their total weight. A rule must also pass
    alone and two-sided, so that its own interval excludes 0. Values above 1 still rank them.
    """
    one_sided = np.where(as_discovered, two_sided / 2, 1 - two_sided / 2)
    return np.maximum(two_sided, one_sided * (weight + dropped)) / weight


def hommel_p_values(p_values: np.ndarray) -> np.ndarray:
    """Adjust p-values by Hommel's (1988) procedure."""
    limits = np.r_[_simes(p_values), 0]
    sizes = np.arange(len(limits))
    return np.maximum(p_values[:, None] * sizes, limits).min(axis=1, initial=1)


def undecided(p_values: np.ndarray, level: float) -> int:
    """Return the most tests that may all be null, by Simes's test of them together."""
    return int((_simes(p_values) > level).sum())


def _simes(p_values: np.ndarray) -> np.ndarray:
    """Return for each k the largest Simes p-value of any k tests or more."""
    ranked = np.sort(p_values)
    each = [(ranked[-k:] * k / np.arange(1, k + 1)).min() for k in range(1, len(ranked) + 1)]
    return np.maximum.accumulate(each[::-1])[::-1]
