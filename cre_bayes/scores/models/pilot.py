"""Cheap models that say what a Bayesian learner needs: how many trees, and whether a smooth part."""

import os

import numpy as np

from cre_bayes._utils.batching import spaced
from cre_bayes.data.study import Study
from cre_bayes.scores.models.smooth import Sample, Smooth, first_guess
from cre_bayes.scores.models.supervised import Problem, beyond_slopes

PILOT_ROWS = 5_000
MOST_TIMES = 5
AFFORDABLE = 4e7  # trees × cells
SMOOTH_ROWS = (100, 100_000)
SAMPLED_ROWS = 800  # that the smooth part's kernel is learned from
CLEAR = 2.0  # standard errors by which it must predict better


def trees_for(study: Study, least: int) -> int:
    """Choose as many trees as boosting takes rounds, from `least` to a few times that."""
    most = int(min(MOST_TIMES * least, AFFORDABLE / len(study)))
    if most <= least:
        return least
    cells = np.flatnonzero(study.taking_part)
    sample = study.take(cells[spaced(len(cells), min(len(cells), PILOT_ROWS))])
    return int(np.clip(beyond_slopes(_problem(sample)).rounds, least, most))


def smooth_for(study: Study, x: np.ndarray, scale: float) -> Smooth | None:
    """Learn a smooth part, if a rough one beats both slopes and boosted trees on held-out rows.

    `x` has the covariates for it, and `scale` is the unit of the model's outcome.
    """
    if not (SMOOTH_ROWS[0] <= len(study) <= SMOOTH_ROWS[1] and x.shape[1]):
        return None
    rows = spaced(len(study), min(len(study), SAMPLED_ROWS))
    own = study.take(rows)
    sample = Sample(
        x[rows].astype(float), own.treatment, (own.outcome - own.outcome.mean()) / scale
    )
    start, residual = first_guess(sample)
    trees = beyond_slopes(_problem(own), len(own)).residual / scale
    gain = trees**2 - residual**2
    if os.environ.get("SHOW"):
        print(
            "smooth",
            np.mean(residual**2) / np.mean(trees**2),
            gain.mean() / gain.std() * len(gain) ** 0.5,
            flush=True,
        )
    if os.environ.get("SMOOTH") == "0" or (not os.environ.get("SMOOTH") and not gain.mean() > 0):
        return None
    return Smooth.learn(sample, start, len(study))


def _problem(study: Study) -> Problem:
    return Problem.of_outcome(study).with_treatment(study.treatment)
