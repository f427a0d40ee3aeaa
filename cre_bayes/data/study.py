"""The encoded table that every later step works on."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.columns.variables import Variable
from cre_bayes.exceptions import DataError

FOLDS = 5


@dataclass(frozen=True)
class Description:
    roles: Roles
    variables: tuple[Variable, ...]
    family: str
    treated: str
    cluster_labels: tuple[str, ...]
    notices: tuple[str, ...]
    fixed_effect: int | None = None  # the covariate that is also the cluster
    text_clusters: bool = False  # whether their labels sort as text, even if they are digits

    @property
    def modifiers(self) -> list[int]:
        """Not the cluster: a rule on one half's clusters could not be tested on the other's."""
        named = (j for j, v in enumerate(self.variables) if v.name in self.roles.modifiers)
        return [j for j in named if j != self.fixed_effect]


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

    @property
    def in_mixed_cluster(self) -> np.ndarray:
        """Whether each cell's cluster has both arms."""
        treated, control = (np.bincount(self.cluster, self.treatment == arm) for arm in (1, 0))
        return ((treated > 0) & (control > 0))[self.cluster]

    @property
    def compared(self) -> np.ndarray:
        """Whether each cell counts. With fixed effects, those of a one-armed cluster do not."""
        if self.about.fixed_effect is None or self.about.roles.propensity is not None:
            return np.ones(len(self), bool)
        return self.in_mixed_cluster

    def without(self, notices: dict[int, str]) -> "Study":
        """Without some covariates, given by position, each with a notice of why."""
        about, said = self.about, self.about.notices + tuple(notices.values())
        kept = [j for j in range(len(about.variables)) if j not in notices]
        if not kept:
            raise DataError(f"No covariate is usable. {' '.join(said)} Add one that varies.")
        about = replace(about, variables=tuple(about.variables[j] for j in kept), notices=said)
        return replace(self, about=about, x=self.x[:, kept] if notices else self.x)

    def take(self, cells: np.ndarray) -> "Study":
        return replace(self, **{name: getattr(self, name)[cells] for name in ARRAYS})


ARRAYS = [field.name for field in fields(Study) if field.name != "about"]


def concatenate(parts: Sequence[Study]) -> Study:
    if len(parts) == 1:
        return parts[0]
    joined = {name: np.concatenate([getattr(part, name) for part in parts]) for name in ARRAYS}
    return Study(parts[0].about, **joined)
