"""What goes into a BART model and what comes out, as plain arrays that can cross processes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cre_bayes.scores.bart.particle_trees import ParticleForests
from cre_bayes.scores.bart.stored import StoredForests

SLOPES = "slopes"
NOISE = "noise"  # the forest for the logarithm of the standard deviation
STUDENT_FREEDOM = 4.0


def intercepts_name(position: int) -> str:
    return f"intercepts_{position}"


@dataclass(frozen=True)
class ForestSpec:
    name: str
    x: np.ndarray
    categorical: np.ndarray
    trees: int
    alpha: float
    beta: float
    centre: float
    spread: float
    basis: np.ndarray | None = None  # multiplies the forest


@dataclass(frozen=True)
class LinearSpec:
    """What is added to the forests: shrunk slopes, and partially pooled intercepts."""

    design: np.ndarray  # rows × slopes, whose columns' variances add up to about 1
    levels: list[np.ndarray]  # for each many-level category, each row's level
    sizes: list[int]  # how many levels each has


@dataclass(frozen=True)
class ModelSpec:
    likelihood: str  # "gaussian", "student", "probit" or "negative binomial"
    forests: list[ForestSpec]
    linear: LinearSpec
    outcome: np.ndarray
    weight: np.ndarray  # a row's precision; for counts, how many rows a cell holds
    exposure: np.ndarray | None = None
    within: tuple[float, float] = (0.0, 0.0)  # degrees of freedom and squares inside cells
    upper: np.ndarray | None = None  # a Gaussian outcome that reaches this is censored there
    noise: ForestSpec | None = None  # beside a Gaussian outcome's mean

    @property
    def every_forest(self) -> list[ForestSpec]:
        return self.forests if self.noise is None else [*self.forests, self.noise]


@dataclass(frozen=True)
class Schedule:
    sampler: str
    tune: int
    draws: int
    thin: int = 1
    adaptive: bool = False  # whether `tune` and `thin` are only where it starts
    budget: float = np.inf  # for one chain's kept draws, beyond which it goes no further


@dataclass
class ChainDraws:
    """One chain."""

    forests: dict[str, StoredForests | ParticleForests] = field(default_factory=dict)
    inclusion: dict[str, np.ndarray] = field(default_factory=dict)
    coefficients: dict[str, np.ndarray] = field(default_factory=dict)  # each draws × block
    parameter: np.ndarray | None = None  # the noise variance, or the dispersion of counts

    @classmethod
    def join(cls, parts: list["ChainDraws"]) -> "ChainDraws":
        """Join several runs' draws, one after another."""

        def joined(values: list) -> Any:
            if isinstance(values[0], dict):
                return {name: joined([each[name] for each in values]) for name in values[0]}
            if isinstance(values[0], StoredForests):
                return StoredForests.join(values)
            return None if values[0] is None else np.concatenate(values)

        return cls(**joined([vars(part) for part in parts]))

    def take(self, draws: np.ndarray) -> "ChainDraws":
        def taken(values: Any) -> Any:
            if isinstance(values, dict):
                return {name: taken(each) for name, each in values.items()}
            return None if values is None else values[draws]

        return ChainDraws(**taken(vars(self)))
