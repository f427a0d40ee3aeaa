"""How the ratios of some rows make up the ratio of their group.

A row has a prognosis m and a log ratio θ, so its two arms lie at m - θ/2 and m + θ/2 on the scale
of the link. A group's ratio compares the arms' expected outcomes, summed over its rows. It is not
the mean of θ; and an odds or hazard ratio lies nearer to 1 than θ even if θ is constant.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.data.study import Study

STEP = 1e-4  # of a numerical derivative
MOST_LINK = 30.0
NEWTON_STEPS = 6


class MeanLink(NamedTuple):
    """A function of an arm's mean. The effect is its difference between the arms."""

    of: Callable[[np.ndarray], np.ndarray]
    variance: Callable[[np.ndarray], np.ndarray]  # 1 / its derivative
    largest: float  # mean


@dataclass(frozen=True)
class Means:
    """Ratios of the arms' means."""

    def expected(self, arms: np.ndarray) -> np.ndarray:
        """Return what adds up over rows, from their links as rows × arms."""
        return np.exp(arms)

    def log_ratio(self, sums: np.ndarray) -> np.ndarray:
        return np.log(sums[..., 1] / sums[..., 0])


@dataclass(frozen=True)
class Risks(Means):
    """Ratios of the arms' odds."""

    def expected(self, arms: np.ndarray) -> np.ndarray:
        return np.hstack([expit(arms), expit(-arms)])

    def log_ratio(self, sums: np.ndarray) -> np.ndarray:
        return super().log_ratio(sums[..., :2] / sums[..., 2:])


@dataclass(frozen=True)
class SurvivalCurves(Means):
    """The ratio that Cox's model gives for the arms' survival curves, under a study's follow-up."""

    baseline: np.ndarray  # the cumulative hazard at the ends of some steps, from 0
    followed: np.ndarray  # arms × steps: the share of the rows that is in the arm, and uncensored

    def expected(self, arms: np.ndarray) -> np.ndarray:
        return np.exp(-np.exp(arms)[:, :, None] * self.baseline).reshape(len(arms), -1) + TINY

    def log_ratio(self, sums: np.ndarray) -> np.ndarray:
        survival = sums.reshape(*sums.shape[:-1], 2, -1)
        events = -np.diff(survival) * self.followed
        # A mixture's curve falls by a ratio that is exact only if the steps are fine.
        exposure = events / (-np.diff(np.log(survival))).clip(ROUNDING**2) + TINY
        odds = np.log(exposure[..., 1, :] / exposure[..., 0, :])
        both = events.sum(axis=-2)
        found = np.zeros(sums.shape[:-1])
        for _ in range(2 * NEWTON_STEPS):
            share = expit(odds + found[..., None])
            score = (events[..., 1, :] - both * share).sum(axis=-1)
            information = (both * share * (1 - share)).sum(axis=-1)
            found = found + (score / information.clip(TINY)).clip(-2, 2)
        return found


class LinkModel(NamedTuple):
    """The regression of a study's outcomes on the scale of the link."""

    outcome: np.ndarray
    weight: np.ndarray
    moments: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # the mean, and its derivative
    mixture: Callable[[np.ndarray], Means]  # given each cell's fitted link


@dataclass(frozen=True)
class Mixed:
    """Some rows' expected outcomes, from which any grouping of them can be measured."""

    mixture: Means
    weight: np.ndarray
    expected: np.ndarray
    slopes: np.ndarray  # of those, in the row's log ratio

    @classmethod
    def of(
        cls, mixture: Means, prognosis: np.ndarray, effect: np.ndarray, weight: np.ndarray
    ) -> "Mixed":
        def expected(effect: np.ndarray) -> np.ndarray:
            arms = prognosis[:, None] + np.outer(effect, [-0.5, 0.5])
            return mixture.expected(arms.clip(-MOST_LINK, MOST_LINK))

        here = expected(effect)
        return cls(mixture, weight, here, (expected(effect + STEP) - here) / STEP)

    def by_group(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each group's log ratio, and its derivative in that of each of its rows."""
        cells = np.arange(len(group))
        sums = sparse.csr_array((self.weight, (group, cells))) @ self.expected
        sums = np.where(sums.any(axis=1, keepdims=True), sums, self.expected.mean(axis=0))
        value = self.mixture.log_ratio(sums)
        step = STEP**2 * sums
        moved = sums[:, None] + step[:, None] * np.eye(sums.shape[1])
        gradient = (self.mixture.log_ratio(moved) - value[:, None]) / step.clip(TINY)
        return value, self.weight * np.einsum("ik,ik->i", self.slopes, gradient[group])


def shift_to(
    target: float, mixture: Means, prognosis: np.ndarray, effect: np.ndarray, weight: np.ndarray
) -> float:
    """Find what must be added to every row's log ratio for that of them all to be `target`."""
    shift = target - float(np.average(effect, weights=weight))
    for _ in range(NEWTON_STEPS):
        mixed = Mixed.of(mixture, prognosis, effect + shift, weight)
        value, slopes = mixed.by_group(np.zeros(len(effect), int))
        step = float(np.clip((target - value[0]) / max(slopes.sum(), 0.05), -2, 2))
        shift += step
        if abs(step) < STEP:
            break
    return shift


def inverse_probability_weights(
    study: Study, correction: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Return weights by which each arm resembles the target, adding up to some cells' rows."""
    weight = np.abs(correction[cells]) * study.taking_part[cells]
    return weight * study.count[cells].sum() / weight.sum()
