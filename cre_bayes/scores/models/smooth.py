"""A low-rank Gaussian process beside the trees, for outcomes that curve smoothly.

Its kernel has a length for each covariate, and one learned direction among them. The arms share one
such function, and each has another; the same goes for the slopes. The settings maximise the
marginal likelihood (Rasmussen and Williams 2006, section 5.4). The process then enters the model as
columns with normal coefficients, by the Nyström method (Williams and Seeger 2001).
"""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import linalg, optimize

from cre_bayes._utils.batching import batches

STEPS = 25  # of the optimiser
MOST_COLUMNS = 150
FAINT = 0.05  # the variance of a column's coefficient, over its error's, under which it is left out
LOG_VARIANCES = (-12.0, 6.0)
# The shared curve, the treated's own and the controls'; the shared slopes, and the arms' own.
START = (0.5, 0.2, 0.2, 0.3, 0.1)
NOISES = (0.03, 0.3, 3.0, 30.0)  # that are tried at the start, as multiples of those variances
DIRECTION_STEP = 0.03  # it is far more sensitive than the logarithms that are optimised with it


class Sample(NamedTuple):
    """Rows whose covariates have variances that add up to 1, and whose outcome's is 1."""

    x: np.ndarray
    treatment: np.ndarray
    outcome: np.ndarray


@dataclass(frozen=True)
class Kernel:
    variances: np.ndarray  # as in START, and then the noise's
    rates: np.ndarray  # 1 / length, by covariate
    direction: np.ndarray

    @classmethod
    def of(cls, settings: np.ndarray) -> "Kernel":
        log_rates, direction = np.split(settings[6:], 2)
        step = DIRECTION_STEP * np.sqrt(len(direction))
        return cls(np.exp(settings[:6]), np.exp(log_rates), step * direction)

    @property
    def settings(self) -> np.ndarray:
        step = DIRECTION_STEP * np.sqrt(len(self.direction))
        return np.r_[np.log(self.variances), np.log(self.rates), self.direction / step]

    def inputs(self, x: np.ndarray) -> np.ndarray:
        return np.column_stack([x * self.rates, x @ self.direction])

    def closeness(self, x: np.ndarray, other: np.ndarray) -> np.ndarray:
        first, second = self.inputs(x), self.inputs(other)
        halves = (first**2).sum(axis=1)[:, None] / 2 + (second**2).sum(axis=1) / 2
        return np.exp(first @ second.T - halves)

    def amplitude(self, z: np.ndarray, other: np.ndarray) -> np.ndarray:
        shared, treated, control = self.variances[:3]
        return shared + (z[:, None] == other) * np.where(other == 1, treated, control)

    def slopes(self, z: np.ndarray, other: np.ndarray) -> np.ndarray:
        return self.variances[3] + self.variances[4] * (z[:, None] == other)

    def covariance(self, x: np.ndarray, z: np.ndarray, sample: Sample) -> np.ndarray:
        curves = self.amplitude(z, sample.treatment) * self.closeness(x, sample.x)
        return curves + self.slopes(z, sample.treatment) * (x @ sample.x.T)


@dataclass(frozen=True)
class Smooth:
    name: ClassVar[str] = "Gaussian process"

    kernel: Kernel
    sample: Sample
    basis: np.ndarray  # from the covariances with the sample, to the columns
    means: np.ndarray  # of those covariances

    @classmethod
    def learn(cls, sample: Sample, start: Kernel, rows: int) -> "Smooth":
        """Fit the kernel, and keep the directions that so many rows could tell from noise."""
        bounds = [LOG_VARIANCES] * (6 + len(start.rates)) + [(None, None)] * len(start.rates)
        limits = {"maxfun": STEPS, "maxiter": STEPS}
        found = optimize.minimize(
            _deviance, start.settings, (sample,), "L-BFGS-B", True, bounds=bounds, options=limits
        )
        kernel = Kernel.of(found.x)
        covariance = kernel.covariance(sample.x, sample.treatment, sample)
        size = len(covariance)
        values, vectors = linalg.eigh(
            covariance, subset_by_index=(max(size - MOST_COLUMNS, 0), size - 1)
        )
        kept = values > min(FAINT * kernel.variances[5] * size / rows, values.max() / 2)
        basis = vectors[:, kept] / np.sqrt(values[kept])
        return cls(kernel, sample, basis, covariance.mean(axis=0))

    def columns(self, x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        """Return centred columns, for which standard normal coefficients give the process."""
        columns = np.empty((len(x), self.basis.shape[1]), np.float32)
        for rows in batches(np.arange(len(x)), len(self.basis)):
            covariance = self.kernel.covariance(x[rows], treatment[rows], self.sample)
            columns[rows] = (covariance - self.means) @ self.basis
        return columns


def first_guess(sample: Sample) -> tuple[Kernel, np.ndarray]:
    """Return a kernel whose direction is that of the slopes, and each row's held-out residual."""
    x, z, y = sample
    design = np.column_stack([x, z, 1 - z])
    slopes = np.linalg.solve(design.T @ design + 0.2 * np.eye(design.shape[1]), design.T @ y)[:-2]
    direction = 0.3 * slopes / max((x @ slopes).std(), 1e-9)
    rates = np.full(x.shape[1], 0.3)
    covariance = Kernel(np.array(START), rates, direction).covariance(x, z, sample)
    residual, noise = _held_out(covariance, sample)
    variances = np.r_[START, noise] * np.mean(residual**2) / noise
    return Kernel(variances.clip(*np.exp(LOG_VARIANCES)), rates, direction), residual


def left_by_slopes(sample: Sample, first: Kernel) -> np.ndarray:
    """Return each row's held-out residual under the first kernel with its curves made straight.

    Its direction has seen every outcome. A rival without that would lose even to a linear truth.
    """
    x, z, _ = sample
    kernel = replace(first, variances=np.array(START))
    inputs = kernel.inputs(x)
    lines = kernel.amplitude(z, z) * (1 + inputs @ inputs.T)
    return _held_out(lines + kernel.slopes(z, z) * (x @ x.T), sample)[0]


def _held_out(covariance: np.ndarray, sample: Sample) -> tuple[np.ndarray, float]:
    """Return the leave-one-out residuals at the noise that makes them least, and that noise."""
    _, z, y = sample
    inverses = (_inverse(covariance + (z[:, None] == z), noise)[0] for noise in NOISES)
    residuals = [inverse @ y / inverse.diagonal() for inverse in inverses]
    best = np.mean(np.square(residuals), axis=1).argmin()
    return residuals[best], NOISES[best]


def _inverse(covariance: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """Invert the outcomes' covariance, and return half of its log determinant too."""
    root = linalg.cholesky(covariance + noise * np.eye(len(covariance)), lower=True)
    lower = linalg.lapack.dpotri(root, lower=True)[0]
    return lower + np.tril(lower, -1).T, np.log(root.diagonal()).sum()


def _deviance(settings: np.ndarray, sample: Sample) -> tuple[float, np.ndarray]:
    """Return minus the log posterior density of a kernel's settings, and its gradient.

    The direction and the log rates' departures from their mean are standard normal.
    """
    kernel = Kernel.of(settings)
    x, z, y = sample
    closeness = kernel.closeness(x, x)
    curves = kernel.amplitude(z, z) * closeness
    products = x @ x.T
    arm_means = z[:, None] == z
    covariance = curves + kernel.slopes(z, z) * products + arm_means
    inverse, half_determinant = _inverse(covariance, kernel.variances[5])
    weights = inverse @ y
    uneven = np.log(kernel.rates) - np.log(kernel.rates).mean()
    direction = kernel.direction
    value = (y @ weights + uneven @ uneven + direction @ direction) / 2 + half_determinant

    by_entry = (inverse - np.outer(weights, weights)) / 2
    groups = np.array([np.ones(len(z)), z, 1 - z])
    of_curves = (groups @ (by_entry * closeness) * groups).sum(axis=1)
    of_slopes = (groups @ (by_entry * products) * groups).sum(axis=1)
    by_variance = np.r_[of_curves, of_slopes[0], of_slopes[1:].sum(), by_entry.trace()]
    pull = by_entry * curves
    inputs = kernel.inputs(x)
    by_input = 2 * (pull @ inputs - pull.sum(axis=1)[:, None] * inputs)
    by_rate = (by_input * inputs)[:, :-1].sum(axis=0) + uneven
    by_direction = (x.T @ by_input[:, -1] + direction) * DIRECTION_STEP * np.sqrt(len(direction))
    return value, np.r_[by_variance * kernel.variances, by_rate, by_direction]
