"""Ridge regression with a penalty for each block of columns, chosen by marginal likelihood.

scikit-learn's has one penalty, which cannot suit both slopes and a category's intercepts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from cre_bayes.learners.features import Scaler

MAX_STEPS, TOLERANCE = 25, 1e-3
MAX_MOVE = 3.0  # of a log odds or log rate in one Newton step, beyond which it may overshoot


@dataclass(frozen=True)
class Ridge:
    """A linear, logistic or Poisson regression. Block 0 is standardised; the others are 0/1."""

    scaler: Scaler
    coefficients: np.ndarray  # the intercept first
    penalties: np.ndarray  # by block

    @classmethod
    def fit(
        cls,
        x: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
        family: str,
        blocks: np.ndarray,
        penalties: np.ndarray | None = None,
    ) -> "Ridge":
        """Penalised Newton steps. Unless given, penalties follow by Schall's (1991) updates."""
        scaler = Scaler.learn(x, weight)
        scaler = replace(scaler, scale=np.where(blocks == 0, scaler.scale, np.float32(1)))
        design = np.column_stack([np.ones(len(x)), scaler.apply(x)])
        coefficients = np.r_[_link(np.average(y, weights=weight), family), np.zeros(len(blocks))]
        chosen, gram = np.ones(blocks.max() + 1) if penalties is None else penalties, None
        for _ in range(MAX_STEPS):
            mean, variance = _moments(design @ coefficients, family)
            if gram is None or family != "continuous":
                gram = design.T @ (design * (weight * variance)[:, None])
            prior = np.r_[1e-9, chosen[blocks]]
            factor = linalg.cho_factor(gram + np.diag(prior), check_finite=False)
            step = linalg.cho_solve(factor, design.T @ (weight * (y - mean)) - prior * coefficients)
            if family != "continuous":
                step /= max(1, np.abs(design @ step).max() / MAX_MOVE)
            coefficients = coefficients + step
            mean, variance = _moments(design @ coefficients, family)
            squares = weight @ ((y - mean) ** 2 / variance)
            if penalties is None:
                freedom = 1 - prior * linalg.cho_solve(factor, np.eye(len(prior))).diagonal()
                noise = squares / max(len(y) - freedom.sum(), 1)
                chosen = _schall(freedom[1:], coefficients[1:], blocks, noise, gram[0, 0])
            if step @ gram @ step <= TOLERANCE * squares / len(y):
                break
        return cls(scaler, coefficients, chosen)

    def linear_predictor(self, x: np.ndarray) -> np.ndarray:
        return self.coefficients[0] + self.scaler.apply(x) @ self.coefficients[1:]


def left_out_residuals(x: np.ndarray, y: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Residuals of a ridge regression on the `known` rows, each of those as if it were left out."""
    if (rows := known.sum()) < 2:
        return y - (y[known].mean() if rows else 0)
    x, y = x - x[known].mean(axis=0), y - y[known].mean()
    left, values, right = np.linalg.svd(x[known], full_matrices=False)
    shrink = values**2 / (values**2 + rows * np.logspace(-3, 3, 13)[:, None])
    rotated, free = shrink * (y[known] @ left), 1 - 1 / rows - shrink @ (left**2).T
    held_out = (y[known] - rotated @ left.T) / free.clip(1e-6)
    best = (held_out**2).sum(axis=1).argmin()
    residuals = y - x @ (rotated[best] / values.clip(1e-12) @ right)
    residuals[known] = held_out[best]
    return residuals


def _schall(
    freedom: np.ndarray, coefficients: np.ndarray, blocks: np.ndarray, noise: float, mass: float
) -> np.ndarray:
    """The noise variance over each block's, which is its squares over its degrees of freedom."""
    squares = np.bincount(blocks, coefficients**2)
    ratio = noise * np.bincount(blocks, freedom) / np.maximum(squares, 1e-300 + 1e-30 * noise)
    return np.where(squares > 0, ratio, np.inf).clip(1e-6 * mass, 1e6 * mass)


def _link(mean: float, family: str) -> float:
    if family == "continuous":
        return mean
    return logit(np.clip(mean, 1e-6, 1 - 1e-6)) if family == "binary" else np.log(mean or 1e-12)


def _moments(linear: np.ndarray, family: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance function at a linear predictor."""
    if family == "continuous":
        return linear, np.ones(len(linear))
    mean = expit(linear.clip(-30, 30)) if family == "binary" else np.exp(linear.clip(-60, 60))
    return mean, mean * (1 - mean) if family == "binary" else mean
