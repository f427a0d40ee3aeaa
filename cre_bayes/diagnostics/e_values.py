"""E-values (VanderWeele and Ding 2017): how strong a hidden confounder would have to be.

It must have this risk ratio with both the treatment and the outcome to explain an estimate away.
"""

import numpy as np

RARE = 0.15  # the risk below which an odds or hazard ratio stands for the risk ratio


def of_common_odds(ratio: np.ndarray) -> np.ndarray:
    """Approximate the risk ratio of a common outcome from its odds ratio."""
    return np.sqrt(ratio)


def of_common_hazards(ratio: np.ndarray) -> np.ndarray:
    """Approximate the risk ratio of a common outcome from its hazard ratio."""
    return (1 - 0.5 ** np.sqrt(ratio)) / (1 - 0.5 ** np.sqrt(1 / ratio))


def e_values(estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return the E-values of some risk ratios, and of their limits that are nearer to 1."""
    ratios = np.array([estimate, np.clip(1, lower, upper)])
    ratios = np.maximum(ratios, 1 / ratios)
    return ratios + np.sqrt(ratios * (ratios - 1))
