"""The encoded table that every later step works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.columns.variables import Variable
from cre_bayes.exceptions import DataError

FOLDS = 5
# In a comparison of two arms, the treatment of a cell that only needs predictions.
BYSTANDER = 2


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
    arms: tuple[str, ...] = ()  # the control, then those compared with it, if `control` was given

    @property
    def censored(self) -> bool:
        return self.roles.event is not None

    @property
    def ratio(self) -> bool:
        return self.roles.scale == "ratio"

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
    treatment: np.ndarray  # the arm's number, with 0 for the control; or the dose
    outcome: np.ndarray  # the cell's mean; a rate if there is an exposure
    spread: np.ndarray  # sum of squares about that mean
    count: np.ndarray
    weight: np.ndarray  # each row's survey weight
    exposure: np.ndarray
    propensity: np.ndarray  # NaN unless it is known
    cluster: np.ndarray  # -1 without clusters
    discovery: np.ndarray  # which half of the split
    fold: np.ndarray
    # Only some kinds of study have these.
    time: np.ndarray | None = None  # of the event or of censoring
    event: np.ndarray | None = None  # whether it was the event
    uncensored: np.ndarray | None = None  # cells × times: the chance of not yet being censored
    chances: np.ndarray | None = None  # cells × the arms but the control, if they are known
    weighting: np.ndarray | None = None  # balanced propensity scores, from all the arms
    cost: np.ndarray | None = None  # cells × the arms but the control
    # 0 where the outcome is missing; otherwise how many rows each stands for, once that is known.
    response: np.ndarray | None = None
    uptake: np.ndarray | None = None  # the treatment itself, if `treatment` holds an instrument
    unit: np.ndarray | None = None  # of a panel
    period: np.ndarray | None = None  # or, once it is stacked, the periods since the start
    layout: tuple[Variable, Variable] | None = None  # what those units and periods are called
    stratum: np.ndarray | None = None  # the cohort and period that a cell's change is compared for
    placebo: Any = None  # a panel's scores before the start, with their periods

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
    def arms(self) -> range:
        """The values of `arm` that are compared."""
        return range(1 if self.about.roles.continuous else len(self.about.arms) or 2)

    @property
    def arm(self) -> np.ndarray:
        """Each cell's arm. All doses count as one."""
        return (self.treatment * (not self.about.roles.continuous)).astype(int)

    @property
    def in_arms(self) -> np.ndarray:
        """Whether each cell is in one of `arms`, and so is no bystander."""
        return self.arm < len(self.arms)

    @property
    def taking_part(self) -> np.ndarray:
        """Whether each cell has an outcome in one of `arms`. The others only need predictions."""
        return self.in_arms if self.response is None else self.in_arms & (self.response > 0)

    @property
    def events(self) -> np.ndarray | None:
        """How many each cell had, if the outcome has events. Those after a horizon do not count."""
        if self.time is not None:
            return self.event * (self.time <= self.about.roles.horizon)
        if self.about.family == "continuous":
            return None
        return (
            self.count * self.outcome * self.exposure * (self.response is None or self.response > 0)
        )

    def by_arm(self, values: np.ndarray) -> np.ndarray:
        """Sum values over the controls and over the treated."""
        return np.bincount(self.arm, values, 2)[:2]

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
        """Whether each cell's cluster has every arm, or more than one dose."""
        if self.about.roles.continuous:
            one = np.zeros(self.cluster.max() + 1)
            one[self.cluster] = self.treatment
            return np.bincount(self.cluster, self.treatment != one[self.cluster])[self.cluster] > 0
        sizes = [np.bincount(self.cluster, self.treatment == arm) for arm in self.arms]
        return np.all(sizes, axis=0)[self.cluster]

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

    def beside(self, name: str, values: np.ndarray) -> "Study":
        """With one more covariate, if it varies. It is no modifier."""
        if not np.ptp(values):
            return self
        about = replace(self.about, variables=(*self.about.variables, Variable(name, "number")))
        return replace(self, about=about, x=np.column_stack([self.x, values]))

    def noting(self, *notices: str) -> "Study":
        return replace(self, about=replace(self.about, notices=self.about.notices + notices))

    def take(self, cells: np.ndarray) -> "Study":
        taken: dict[str, Any] = {name: values[cells] for name, values in self.arrays.items()}
        return replace(self, **taken)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {name: each for name, each in vars(self).items() if isinstance(each, np.ndarray)}


def concatenate(parts: Sequence[Study]) -> Study:
    if len(parts) == 1:
        return parts[0]
    joined: dict[str, Any] = {
        name: np.concatenate([part.arrays[name] for part in parts]) for name in parts[0].arrays
    }
    return Study(parts[0].about, **joined)
