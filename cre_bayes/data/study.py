"""The encoded table that every later step works on."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar

import numpy as np

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.variables import Variable

FOLDS = 5
# In a comparison of two arms, the treatment of a cell that only needs predictions.
BYSTANDER = 2


@dataclass(frozen=True)
class Description:
    """What is known of a study apart from its rows. A saved result keeps it."""

    roles: Roles
    variables: tuple[Variable, ...]
    family: str
    treated: str
    cluster_labels: tuple[str, ...]
    notices: tuple[str, ...]
    fixed_effect: int | None = None  # the covariate that is also the cluster
    text_clusters: bool = False  # whether their labels sort as text, even if they are digits
    arms: tuple[str, ...] = ()  # the control, then those compared with it, if `control` was given
    site_labels: tuple[str, ...] = ()  # if the clusters hold both arms
    untreated: str = ""  # the control's label
    only: tuple[Hashable, str] | None = None  # the column and the level, for one level of `fit_by`
    ranges: tuple[tuple[Variable, float, float], ...] = ()  # of the modifiers that are numbers
    cluster_names: tuple[Hashable, ...] = ()  # the covariates that have a level for each cluster
    largest_effect: float = np.inf  # that the outcome's range allows
    # How its rows were dealt, as in `Split`.
    discovery_share: float = 0.5
    order: Literal["values", "design", "table"] = "table"

    @property
    def modifiers(self) -> list[int]:
        """The positions of the covariates that rules may mention.

        The cluster is not among them: a rule on one half's clusters could not be tested on the
        other half's.
        """
        named = (j for j, v in enumerate(self.variables) if v.name in self.roles.modifiers)
        return [j for j in named if j != self.fixed_effect]


class Censoring(NamedTuple):
    """Times to an event, some of which are known only to exceed the time given."""

    time: np.ndarray  # of the event, or of censoring
    event: np.ndarray  # 1 if it was the event
    horizon: float
    # What the outcome is made into: the time survived, or the risk of an event, up to the horizon;
    # or the martingale residual.
    summary: Literal["time", "risk", "residual"] = "time"


@dataclass(frozen=True)
class Record:
    """What one kind of study knows of its cells, beyond the columns that all studies have.

    A kind subclasses this, with a field for each array of its own. Later steps call the methods
    here, and so never need to know the kind. The defaults are those of a study of two arms.
    """

    has_arms: ClassVar[bool] = True  # False if the treatment is an amount
    assigned: ClassVar[str] = "treatment"  # the role of the column whose arms are compared
    arm_names: ClassVar[tuple[str, ...]] = ("control", "treated")

    @property
    def censoring(self) -> Censoring | None:
        """The times behind the outcome, if it is censored."""
        return None

    @property
    def strata(self) -> np.ndarray | None:
        """Each cell's stratum, if subgroups are compared only within strata."""
        return None

    def arm_label(self, about: Description, arm: int) -> str | None:
        """Return an arm's level in the user's table, unless it has no one name."""
        if about.arms:
            return about.arms[arm]
        return about.treated if arm == 1 else None

    def shortfall(self, study: "Study", arms: list[np.ndarray]) -> str | None:
        """Say what else each arm needs for a group's effect to be measured, if one lacks it."""
        return None

    def contrast_shortfall(
        self, study: "Study", mask: np.ndarray, among: np.ndarray | bool
    ) -> str | None:
        """Say what a rule's two sides need in order to be compared, if they lack it."""
        return None

    @property
    def arrays(self) -> dict[str, Any]:
        return _arrays_of(self)

    def take(self, cells: np.ndarray) -> Self:
        return replace(self, **{name: each[cells] for name, each in self.arrays.items()})


OwnRecord = TypeVar("OwnRecord", bound=Record)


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
    probabilities: np.ndarray  # cells × the arms but the control; NaN unless they are known
    cluster: np.ndarray  # -1 without clusters
    discovery: np.ndarray  # which half of the split
    fold: np.ndarray
    record: Record = Record()
    # These go with any kind of study.
    cost: np.ndarray | None = None  # of a policy's treatments, as cells × the arms but the control
    # 0 where the outcome is missing; otherwise how many rows each stands for, once that is known.
    response: np.ndarray | None = None
    site: np.ndarray | None = None  # the cluster, if people are compared within each
    predictions: np.ndarray | None = None  # a user's own, of each cell's effect
    position: np.ndarray | None = None  # of each cell in the table, if they were sorted
    fewest_events: int = 0  # that the scale needs in each arm of a group
    counts_non_events: bool = False  # whether it needs as many rows without one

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

    def record_as(self, kind: type[OwnRecord]) -> OwnRecord:
        """Return the record, for the kind of study that made it."""
        assert isinstance(self.record, kind)
        return self.record

    @property
    def has_arms(self) -> bool:
        return self.record.has_arms

    @property
    def assigned(self) -> Hashable:
        """The name of the column whose arms are compared."""
        return self.about.roles.special[self.record.assigned]

    @property
    def propensity(self) -> np.ndarray:
        """The known probability of any arm but the control."""
        return self.probabilities.sum(axis=1)

    @property
    def arms(self) -> range:
        """The values of `arm` that are compared."""
        return range(max(len(self.about.arms), 2) if self.has_arms else 1)

    @property
    def arm(self) -> np.ndarray:
        """Each cell's arm. All doses count as one."""
        return self.treatment.astype(int) if self.has_arms else np.zeros(len(self), int)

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
        if (times := self.record.censoring) is not None:
            return np.where(times.time <= times.horizon, times.event, 0)
        if self.about.family == "continuous":
            return None
        events = self.count * self.outcome * self.exposure
        return events if self.response is None else np.where(self.response > 0, events, 0)

    @property
    def occurrences(self) -> np.ndarray:
        """Each cell's events; or for an amount, its rows if that is not zero."""
        events = self.events
        return self.count * self.taking_part * (self.outcome != 0) if events is None else events

    @property
    def is_risk(self) -> bool:
        """Whether the outcome's mean is the probability of an event."""
        times = self.record.censoring
        return self.about.family == "binary" or (times is not None and times.summary == "risk")

    def by_arm(self, values: np.ndarray) -> np.ndarray:
        """Sum values over the controls and over the treated."""
        return np.bincount(self.arm, values, 2)[:2]

    @property
    def row_weight(self) -> np.ndarray:
        """The weight of each row, averaging 1.

        It holds the exposure, as rates average over time.
        """
        weight = self.weight * self.exposure
        return weight / np.average(weight, weights=self.count)

    @property
    def mass(self) -> np.ndarray:
        return self.count * self.row_weight

    @property
    def in_mixed_cluster(self) -> np.ndarray:
        """Whether each cell's cluster has every arm, or more than one dose."""
        if not self.has_arms:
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
        """Drop some covariates, given by position, each with a notice of why."""
        about = self.about
        said = self.about.notices + tuple(notices.values())
        kept = [j for j in range(len(about.variables)) if j not in notices]
        if not kept:
            raise DataError(f"No covariate is usable. {' '.join(said)} Add one that varies.")
        about = replace(about, variables=tuple(about.variables[j] for j in kept), notices=said)
        return replace(self, about=about, x=self.x[:, kept] if notices else self.x)

    def beside(self, name: str, values: np.ndarray) -> "Study":
        """Add a covariate that is no modifier, if it varies."""
        if not np.ptp(values):
            return self
        about = replace(self.about, variables=(*self.about.variables, Variable(name, "number")))
        return replace(self, about=about, x=np.column_stack([self.x, values]))

    def noting(self, *notices: str) -> "Study":
        return replace(self, about=replace(self.about, notices=self.about.notices + notices))

    def take(self, cells: np.ndarray) -> "Study":
        taken: dict[str, Any] = {name: values[cells] for name, values in self.arrays.items()}
        return replace(self, record=self.record.take(cells), **taken)

    @property
    def table_order(self) -> np.ndarray:
        """The cells, as the table had them."""
        return np.arange(len(self)) if self.position is None else np.argsort(self.position)

    @property
    def place_in_table(self) -> np.ndarray:
        """Where each cell stands in `table_order`."""
        return np.argsort(self.table_order)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return _arrays_of(self)

    @property
    def columns(self) -> dict[Variable, np.ndarray]:
        return dict(zip(self.about.variables, self.x.T, strict=True))

    @property
    def described(self) -> dict[Variable, np.ndarray]:
        """The covariates that tables describe: all but a fixed effect, whose levels are many."""
        columns = enumerate(self.columns.items())
        return dict(each for j, each in columns if j != self.about.fixed_effect)


def concatenate(parts: Sequence[Study]) -> Study:
    if len(parts) == 1:
        return parts[0]
    return replace(_joined(parts), record=_joined([part.record for part in parts]))


def _joined(parts: Sequence[Any]) -> Any:
    names = _arrays_of(parts[0])
    arrays = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return replace(parts[0], **arrays)


def _arrays_of(holder: object) -> dict[str, Any]:
    return {name: each for name, each in vars(holder).items() if isinstance(each, np.ndarray)}
