"""P-values adjusted so that the rules tested on the inference half share one error rate."""

import numpy as np


def step_up_p_values(
    two_sided: np.ndarray, as_discovered: np.ndarray, weight: np.ndarray, dropped: float
) -> np.ndarray:
    """One step of a weighted Hochberg procedure: if the largest passes, they all do.

    Each test is one-sided, in the direction that the discovery half found, and shares the error
    rate with the rules already `dropped`, given as their total weight. A rule must also pass
    alone and two-sided, so that its own interval excludes 0. Values above 1 still rank them.
    """
    one_sided = np.where(as_discovered, two_sided / 2, 1 - two_sided / 2)
    return np.maximum(two_sided, one_sided * (weight + dropped)) / weight
