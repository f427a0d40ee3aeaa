"""What a learner returns for a study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np


class OwnModel(NamedTuple):
    """What PyMC gave for a user's own model. The arrays are draws × cells."""

    trace: Any  # ArviZ's container
    by_row: list[str]  # its variables that have a value for each row
    observed: np.ndarray | None  # None unless the model has each cell's outcome, or a line in it
    log_likelihood: np.ndarray | None
    simulated: np.ndarray | None


class LearnerPosterior(Protocol):
    """Draws on demand, numbered chain by chain, so that they need never be held together."""

    shape: tuple[int, int]  # chains, draws
    sampler: str
    likelihood: str
    sigma: np.ndarray | None
    dispersion: np.ndarray | None  # of counts, whose variance is mean + mean² / dispersion
    inclusion: np.ndarray  # chains × draws × forests × (covariates, then one extra input)
    forests: list[str]
    extra_input: str
    strict: bool  # whether its chains were asked to meet the strict standard
    own: OwnModel | None
    smooth_part: str | None  # what stands beside the trees

    def at(self, draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the effect and the fitted outcome, each draws × cells."""

    def deviation(self, draws: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the scale of one row's noise, as draws × those cells, if there is a `sigma`."""


@dataclass(frozen=True)
class Fitted:
    # Both as if the row had been held out.
    effect: np.ndarray
    residual: np.ndarray  # of the outcome
    pseudo_outcome: np.ndarray  # what rules are proposed from; the mean, if there is a posterior
    posterior: LearnerPosterior | None = None
    expected: np.ndarray | None = None  # the posterior mean of the fitted outcome
    # The means of the effect and of the fitted outcome in runs of draws: chains × runs × cells.
    runs: tuple[np.ndarray, np.ndarray] | None = None
    cost: float = np.inf  # of one chain's sweeps; infinite if the learner will go no further
    cluster_effect: np.ndarray | float = 0.0  # that has been taken out of the residual
    # The posterior's own held-out effects, where `effect` has another model's mixed in.
    unmixed: np.ndarray | None = None
    is_cross_fitted: bool = False  # whether no row's draws come from a model that saw it
    # From new rows' covariates and propensity scores, their effects.
    predict: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
