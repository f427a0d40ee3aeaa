"""A proportional hazards model of the rows' prognoses, by which their ratios are averaged."""

from functools import partial

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.mixtures import LinkModel, SurvivalCurves

STEPS = 16  # of equally many events


def proportional_model(
    time: np.ndarray, event: np.ndarray, treated: np.ndarray, weight: np.ndarray
) -> LinkModel:
    """Pose it as a Poisson regression, given Breslow's baseline hazard."""
    step = np.unique(time, return_inverse=True)[1]
    events = np.bincount(step, weight * event)

    def baseline(link: np.ndarray) -> np.ndarray:
        at_risk = np.cumsum(np.bincount(step, weight * np.exp(link))[::-1])[::-1]
        return np.cumsum(events / at_risk.clip(TINY))

    def moments(link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (expected := np.exp(link) * baseline(link)[step]), expected

    def mixture(link: np.ndarray) -> SurvivalCurves:
        reached = np.cumsum(events) / events.sum()
        ends = np.unique(np.searchsorted(reached, np.arange(1, STEPS + 1) / STEPS - 1e-9))
        cumulative = np.r_[0, baseline(link)[ends]]
        seen = np.diff(np.r_[0, reached[ends]]) * events.sum()
        mean = partial(np.average, weights=weight, axis=0)
        uncensored = -np.diff(mean(np.exp(-np.outer(np.exp(link), cumulative)))) * weight.sum()
        arms = [1 - mean(treated), mean(treated)]
        return SurvivalCurves(cumulative, np.outer(arms, seen / uncensored.clip(TINY)))

    return LinkModel(event, weight, moments, mixture)
