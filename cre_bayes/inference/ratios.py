"""Ratios of the arms' expected outcomes, from a doubly robust score for each arm.

With the scores Γ0 and Γ1, the log ratio xᵀβ solves Σ x (Γ1 - (Γ0 + Γ1) expit(xᵀβ)) = 0. That is a
logistic regression of the arm among the events, so swapping the arms inverts every ratio. Around a
solution the equation is linear, and takes the (weight, total) form of every other score.

Here `control` is Γ0, and `difference` is Γ1 - Γ0.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.small_samples import Noise

MAX_LOG_RATIO, MAX_STEPS = 8.0, 40
LEAST_RISK = 0.05  # of the mean: a model's prediction may be smaller, or negative


def log_ratios(control: np.ndarray, difference: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Solve the equation by Newton's method, and return each cell's fitted log ratio."""
    fitted = np.zeros(len(design))
    for _ in range(MAX_STEPS):
        weight, surplus = slope(control, difference, fitted), residual(control, difference, fitted)
        bread = np.linalg.pinv(design.T @ (design * weight[:, None]), hermitian=True)
        step = design @ (bread @ (surplus @ design))
        fitted = fitted + step / max(1, np.abs(step).max() / 2)
        if np.abs(step).max() < 1e-9:
            break
    return fitted.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO)


def residual(control: np.ndarray, difference: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    return control + difference - (2 * control + difference) * expit(log_ratio)


def slope(control: np.ndarray, difference: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """How fast `residual` falls as the log ratio rises."""
    chance = expit(log_ratio.clip(-MAX_LOG_RATIO, MAX_LOG_RATIO))
    return (2 * control + difference) * chance * (1 - chance)


def linearised(
    scores: Scores, noise: Noise, control: np.ndarray, log_ratio: np.ndarray, weight: np.ndarray
) -> tuple[Scores, Noise]:
    """Turn the scores of the difference into those of the log ratio, near its given values."""
    factor = expit(np.where(noise.arm == 1, -log_ratio, log_ratio))  # on each cell's own outcome
    total = weight * log_ratio + residual(control, scores.total, log_ratio)
    return (
        replace(scores, weight=weight, total=total, within=scores.within * factor**2),
        replace(noise, loading=noise.loading * factor, pooled=noise.pooled * factor**2),
    )


def positive(risk: np.ndarray, mean: float) -> np.ndarray:
    return risk.clip(LEAST_RISK * mean)


def predicted_log_ratio(control: np.ndarray, effect: np.ndarray, mean: float) -> np.ndarray:
    """From a model's predictions. `mean` is the outcome's."""
    return np.log(positive(control + effect, mean) / positive(control, mean))
