"""What goes into a BART model and what comes out, as plain arrays that can cross processes."""

from dataclasses import dataclass, field

import numpy as np

from cre_bayes.bart.stored import StoredForests

SLOPES = "slopes"


def intercepts_name(position: int) -> str:
    return f"intercepts_{position}"


@dataclass(frozen=True)
class ForestSpec:
    name: str
    x: np.ndarray  # the observed rows first, then any others that only need a prediction
    categorical: np.ndarray
    trees: int
    alpha: float
    beta: float
    centre: float
    spread: float
    basis: np.ndarray | None = None  # multiplies the forest in the observed rows


@dataclass(frozen=True)
class LinearSpec:
    """What is added to the forests: shrunk slopes, and partially pooled intercepts."""

    design: np.ndarray  # rows × slopes, whose columns' variances add up to about 1
    levels: list[np.ndarray]  # for each many-level category, each row's level
    sizes: list[int]  # how many levels each has


@dataclass(frozen=True)
class ModelSpec:
    likelihood: str  # "gaussian", "probit" or "poisson"
    forests: list[ForestSpec]
    linear: LinearSpec
    outcome: np.ndarray
    weight: np.ndarray
    exposure: np.ndarray | None = None
    within: tuple[float, float] = (0.0, 0.0)  # degrees of freedom and squares inside cells


@dataclass(frozen=True)
class Schedule:
    sampler: str
    tune: int
    draws: int
    thin: int = 1


@dataclass
class ChainDraws:
    """One chain. A forest's draws are stored trees from backfitting, and values from PGBART."""

    forests: dict[str, StoredForests | np.ndarray] = field(default_factory=dict)
    inclusion: dict[str, np.ndarray] = field(default_factory=dict)
    coefficients: dict[str, np.ndarray] = field(default_factory=dict)  # each draws × block
    sigma: np.ndarray | None = None
