"""A sampled model's draws of the effect and of the fitted outcome."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cre_bayes._utils.batching import batches, spaced
from cre_bayes._utils.numerics import ROUNDING
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.scores.bart.spec import STUDENT_FREEDOM, ChainDraws
from cre_bayes.scores.models.fitted import Fitted, OwnModel
from cre_bayes.scores.models.link import CENSORED, STUDENT, UNKNOWN

KEPT_VALUES = 5_000_000  # draws × cells up to which draws are kept rather than predicted again
DRAWS_FOR_MEAN = 400  # beyond that size: the scores' error from this is of second order
RUNS = 8  # of consecutive draws, at least, whose means give the Monte Carlo error
DRAWS_FOR_NOISE = 32
MAX_LEVERAGE = 0.7

DrawnValues = Callable[[np.ndarray], np.ndarray]  # from draw numbers to draws × rows
Arms = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # the same, for control and treated


def forest_at(chains: list[ChainDraws], name: str, x: np.ndarray) -> DrawnValues:
    """Predict a forest at the rows `x`."""
    stored: list = [chain.forests[name] for chain in chains]
    joined = type(stored[0]).join(stored)
    return partial(joined.predict, joined.columns(x))


@dataclass
class SampledPosterior:
    treatment: np.ndarray
    precision: np.ndarray
    parts: list[tuple[np.ndarray | slice, Arms]]  # the cells that each fitted model predicts
    shape: tuple[int, int]
    sampler: str
    likelihood: str
    sigma: np.ndarray | None
    dispersion: np.ndarray | None
    inclusion: np.ndarray
    forests: list[str]
    extra_input: str
    strict: bool
    step: float | None = None  # between the two doses that stand for the arms
    kept: tuple[np.ndarray, np.ndarray] | None = None
    own: OwnModel | None = None
    smooth_part: str | None = None
    # For each part, the logarithm of what multiplies sigma, if a forest models the noise.
    noise: list[DrawnValues] = field(default_factory=list)

    def deviation(self, draws: np.ndarray, cells: np.ndarray) -> np.ndarray:
        assert self.sigma is not None
        deviation = self.sigma.reshape(-1, 1)[draws] / np.sqrt(self.precision[cells])
        if not self.noise:
            return deviation
        factors = [
            self._log_factors(each)[:, cells] for each in batches(draws, len(self.treatment))
        ]
        return deviation * np.exp(np.vstack(factors))

    def _log_factors(self, draws: np.ndarray) -> np.ndarray:
        found = np.empty((len(draws), len(self.treatment)))
        for (cells, _), forest in zip(self.parts, self.noise, strict=True):
            found[:, cells] = forest(draws)
        return found

    def at(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.kept is not None:
            return self.kept[0][draws], self.kept[1][draws]
        effect, fitted = np.empty((2, len(draws), len(self.treatment)))
        for cells, arms in self.parts:
            control, treated = arms(draws)
            gap = treated - control
            own = self.treatment[cells]
            if self.step is None:
                fitted[:, cells] = control + np.where(own == 1, gap, 0)
                effect[:, cells] = gap
            else:
                fitted[:, cells] = control + own * gap
                effect[:, cells] = gap / self.step
        return effect, fitted


def summarise(posterior: SampledPosterior, study: Study, in_sample: bool, runner: Runner) -> Fitted:
    total = int(np.prod(posterior.shape))
    local = runner.local()
    chains, length = posterior.shape
    draws = spaced(total, chains * min(length, -(-DRAWS_FOR_MEAN // chains)))
    if total * len(study) <= KEPT_VALUES:
        draws = np.arange(total)
        parts = local.map(posterior.at, batches(draws, len(study)), "Predicting")
        posterior.kept = np.vstack([p[0] for p in parts]), np.vstack([p[1] for p in parts])

    def sums(share: np.ndarray) -> np.ndarray:
        found = np.zeros((4, len(study)))
        for batch in batches(share, len(study)):
            effect, error = posterior.at(batch)
            error -= study.outcome
            found[0] += effect.sum(axis=0)
            found[1] += error.sum(axis=0)
            found[2] += np.einsum("ij,ij->j", error, error)
            found[3] += np.einsum("ij,ij->j", effect, error)
        return found

    count = min(-(-RUNS // chains), length)
    runs = [run for own in np.split(draws, chains) for run in np.array_split(own, count)]
    summed = local.map(sums, runs, "Predicting")
    sizes = np.array(list(map(len, runs)))
    mean, error, squares, products = sum(summed) / len(draws)  # type: ignore[misc]
    by_run = np.array([each[:2] for each in summed]).reshape(chains, count, 2, -1)
    by_run /= sizes.reshape(chains, count, 1, 1)
    by_run[:, :, 1] += study.outcome
    effect = mean
    residual = -error
    if in_sample:  # as if each row had been left out of a Gaussian model
        noise = _noise(posterior, study, study.outcome + error)
        leverage = ((squares - error**2) / noise * study.taking_part).clip(ROUNDING)
        residual = residual / (1 - leverage.clip(max=MAX_LEVERAGE))
        pull = (products - mean * error) / noise * (MAX_LEVERAGE / leverage).clip(max=1)
        effect = mean - pull * residual * study.taking_part
    means = by_run[:, :, 0], by_run[:, :, 1]
    expected = study.outcome + error
    return Fitted(effect, residual, mean, posterior, expected, means, is_cross_fitted=not in_sample)


def _noise(posterior: SampledPosterior, study: Study, fitted: np.ndarray) -> np.ndarray:
    """Return the variance of one row's outcome.

    Posterior variance over this is the row's leverage.
    """
    if posterior.likelihood in (CENSORED, UNKNOWN):
        return np.full(len(study), np.mean((study.outcome - fitted)[study.taking_part] ** 2))
    if posterior.noise:
        draws = batches(spaced(int(np.prod(posterior.shape)), DRAWS_FOR_NOISE), len(study))
        cells = np.arange(len(study))
        precisions = ((posterior.deviation(each, cells) ** -2).sum(axis=0) for each in draws)
        return DRAWS_FOR_NOISE / sum(precisions, np.zeros(len(study)))
    if posterior.sigma is not None:
        variance = np.mean(posterior.sigma**2) / study.row_weight
        if posterior.likelihood == STUDENT:  # given the row's expected weight
            squares = (study.outcome - fitted) ** 2
            return (STUDENT_FREEDOM * variance + squares) / (STUDENT_FREEDOM + 1)
        return variance
    if posterior.dispersion is None:
        return np.maximum(fitted * (1 - fitted), ROUNDING)
    return np.maximum(fitted / study.exposure + fitted**2 / posterior.dispersion.mean(), ROUNDING)
