"""Ridge regression with a penalty for each block of columns, chosen by marginal likelihood.

scikit-learn's has one penalty, which cannot suit both slopes and a category's intercepts.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.special import expit, logit
from sklearn.linear_model import RidgeCV

from cre_bayes._utils.numerics import NEAR_CERTAIN, ROUNDING, SOLVED, TINY
from cre_bayes.scores.models.features import Scaler

MAX_STEPS = 25
TOLERANCE = 1e-3
WIDE = 300  # columns, beyond which solving for all of them is slow
NEGLIGIBLE = 1e-6  # of the largest singular value, in single precision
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
        """Fit by penalised Newton steps.

        Unless given, penalties follow by Schall's (1991) updates.
        """
        scaler = Scaler.learn(x, weight)
        scaler = replace(scaler, scale=np.where(blocks == 0, scaler.scale, np.float32(1)))
        x = scaler.apply(x)
        if x.shape[1] <= max(WIDE, len(x) / 2):
            return cls(scaler, *cls._solve(x, y, weight, family, blocks, penalties))
        axes, blocks = _principal_axes(x, blocks)
        rotated, chosen = cls._solve(x @ axes.T, y, weight, family, blocks, penalties)
        return cls(scaler, np.r_[rotated[0], rotated[1:] @ axes], chosen)

    @staticmethod
    def _solve(
        x: np.ndarray,
        y: np.ndarray,
        weight: np.ndarray,
        family: str,
        blocks: np.ndarray,
        penalties: np.ndarray | None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the penalties."""
        design = np.column_stack([np.ones(len(x)), x])
        coefficients = np.r_[_link(np.average(y, weights=weight), family), np.zeros(len(blocks))]
        chosen = np.ones(blocks.max() + 1) if penalties is None else penalties
        gram = None
        for _ in range(MAX_STEPS):
            mean, variance = _moments(design @ coefficients, family)
            if gram is None or family != "continuous":
                gram = design.T @ (design * (weight * variance)[:, None])
            prior = np.r_[SOLVED, chosen[blocks]]
            factor = linalg.cho_factor(gram + np.diag(prior), check_finite=False)
            step = linalg.cho_solve(factor, design.T @ (weight * (y - mean)) - prior * coefficients)
            if family != "continuous":
                step /= max(1, np.abs(design @ step).max() / MAX_MOVE)
            coefficients = coefficients + step
            mean, variance = _moments(design @ coefficients, family)
            squares = weight @ ((y - mean) ** 2 / variance)
            if penalties is None:
                dof = 1 - prior * linalg.cho_solve(factor, np.eye(len(prior))).diagonal()
                noise = squares / max(len(y) - dof.sum(), 1)
                chosen = _schall(dof[1:], coefficients[1:], blocks, noise, gram[0, 0])
            if step @ gram @ step <= TOLERANCE * squares / len(y):
                break
        return coefficients, chosen

    def linear_predictor(self, x: np.ndarray) -> np.ndarray:
        return self.coefficients[0] + self.scaler.apply(x) @ self.coefficients[1:]


def left_out_residuals(x: np.ndarray, y: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Return the residuals of a ridge regression on the `known` rows, each of those left out.

    Several columns of `y` share one penalty.
    """
    rows = known.sum()
    if rows < 2:
        return y - y[known].sum(axis=0)
    penalties = rows * np.logspace(-3, 3, 13)
    fit = RidgeCV(penalties, store_cv_results=True).fit(x[known], y[known])
    residuals = y - fit.predict(x)
    # scikit-learn keeps the squares of the left-out residuals. Each has its fitted residual's sign.
    squares = fit.cv_results_[..., np.abs(penalties - fit.alpha_).argmin()]
    residuals[known] = np.sign(residuals[known]) * np.sqrt(squares)
    return residuals


def _principal_axes(x: np.ndarray, blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return axes × columns, and each axis's block.

    Columns that share a penalty can be rotated, and then no more are needed than their rank.
    """
    parts = []
    for block in np.unique(blocks):
        _, lengths, own = linalg.svd(x[:, blocks == block].astype(float), full_matrices=False)
        own = own[lengths >= NEGLIGIBLE * lengths[0]]
        axes = np.zeros((len(own), len(blocks)))
        axes[:, blocks == block] = own
        parts.append(axes)
    return np.vstack(parts), np.repeat(np.unique(blocks), [len(axes) for axes in parts])


def _schall(
    dof: np.ndarray, coefficients: np.ndarray, blocks: np.ndarray, noise: float, mass: float
) -> np.ndarray:
    """Return each block's penalty: the noise variance over that of its coefficients."""
    squares = np.bincount(blocks, coefficients**2)
    ratio = noise * np.bincount(blocks, dof) / np.maximum(squares, TINY + 1e-30 * noise)
    return np.where(squares > 0, ratio, np.inf).clip(1e-6 * mass, 1e6 * mass)


def _link(mean: float, family: str) -> float:
    if family == "continuous":
        return mean
    if family == "binary":
        return logit(np.clip(mean, NEAR_CERTAIN, 1 - NEAR_CERTAIN))
    return np.log(mean if mean > 0 else ROUNDING)


def _moments(linear: np.ndarray, family: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and the variance function at a linear predictor."""
    if family == "continuous":
        return linear, np.ones(len(linear))
    mean = expit(linear.clip(-30, 30)) if family == "binary" else np.exp(linear.clip(-60, 60))
    return mean, mean * (1 - mean) if family == "binary" else mean
