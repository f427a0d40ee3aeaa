"""The encoded table that every later step works on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from cre_bayes.data.roles import Roles
from cre_bayes.data.variables import Variable

FOLDS = 5


@dataclass(frozen=True)
class Description:
    roles: Roles
    variables: tuple[Variable, ...]
    family: str
    treated: str
    cluster_labels: tuple[str, ...]
    notices: tuple[str, ...]

    @property
    def modifiers(self) -> list[int]:
        return [j for j, v in enumerate(self.variables) if v.name in self.roles.modifiers]


@dataclass(frozen=True)
class Study:
    """Cells of rows that agree in everything but the outcome. Often each cell is a single row."""

    about: Description
    x: np.ndarray  # cells × covariates, NaN where missing
    treatment: np.ndarray
    outcome: np.ndarray  # the cell's mean; a rate if there is an exposure
    spread: np.ndarray  # sum of squares about that mean
    count: np.ndarray
    weight: np.ndarray  # each row's survey weight
    exposure: np.ndarray
    propensity: np.ndarray  # NaN unless it is known
    cluster: np.ndarray  # -1 without clusters
    discovery: np.ndarray  # which half
    fold: np.ndarray

    def __len__(self) -> int:
        return len(self.treatment)

    @property
    def rows(self) -> int:
        return int(self.count.sum())

    @property
    def collapsed(self) -> bool:
        return self.rows > len(self)

    @property
    def clustered(self) -> bool:
        return bool(self.about.cluster_labels)

    @property
    def row_weight(self) -> np.ndarray:
        """Averaging 1. Exposure is in it because rates are averaged over person-time."""
        weight = self.weight * self.exposure
        return weight / np.average(weight, weights=self.count)

    @property
    def mass(self) -> np.ndarray:
        return self.count * self.row_weight

    def take(self, cells: np.ndarray) -> "Study":
        return replace(self, **{name: getattr(self, name)[cells] for name in ARRAYS})


ARRAYS = [field.name for field in fields(Study) if field.name != "about"]


def concatenate(parts: Sequence[Study]) -> Study:
    if len(parts) == 1:
        return parts[0]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
    return Study(parts[0].about, **joined)
