"""The censored times of a study, and whether some rows were followed for long enough."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.data.study import Censoring, Record, Study

MOST_UNKNOWN = 0.1  # of the time up to the horizon
CURVE_STEPS = 60


class CensoringWeights(NamedTuple):
    """What Cox's score needs if censoring follows the covariates. A table is cells × periods."""

    period: np.ndarray  # that holds each cell's time
    weight: np.ndarray  # the arm's probability of being uncensored, over the cell's own
    dying: np.ndarray  # the probability of an event in the period, once it is reached
    unseen: np.ndarray  # how much of the cell is at risk, beyond what its weight stands for
    inflation: np.ndarray  # by which the weights multiply the variance of each cell's score


@dataclass(frozen=True)
class Times(Record):
    time: np.ndarray  # of the event, or of censoring
    event: np.ndarray  # 1 if it was the event
    horizon: float
    summary: Literal["time", "risk", "residual"] = "time"  # as in `Censoring`
    # Cells × steps up to the horizon: the probability of being uncensored, once it is estimated.
    uncensored: np.ndarray | None = None
    risk: np.ndarray | None = None  # an outcome whose mean is the risk by the horizon, likewise
    weights: CensoringWeights | None = None  # for a hazard ratio that needs them

    def take(self, cells: np.ndarray) -> Self:
        taken = super().take(cells)
        if self.weights is None:
            return taken
        return replace(taken, weights=CensoringWeights(*(each[cells] for each in self.weights)))

    @property
    def censoring(self) -> Censoring:
        return Censoring(self.time, self.event, self.horizon, self.summary)

    @property
    def capped(self) -> np.ndarray:
        return np.minimum(self.time, self.horizon)

    @property
    def followed(self) -> np.ndarray:
        """Whether each cell is still at risk at the horizon."""
        return self.time >= self.horizon

    @property
    def lost(self) -> np.ndarray:
        """Whether each cell was censored before the horizon."""
        return (self.event == 0) & ~self.followed

    def shortfall(self, study: Study, arms: list[np.ndarray]) -> str | None:
        if self.summary != "residual" and any(map(self.ends_early, arms)):
            return "rows that are followed to the horizon"
        return None

    def ends_early(self, cells: np.ndarray) -> bool:
        """Say whether follow-up ends well before the horizon, while many have had no event."""
        time = self.time[cells]
        if not len(time) or time.max() >= self.horizon:
            return False
        events = self.event[cells][np.argsort(time)]
        # By Kaplan and Meier, short of the last two rows, whose events would alone take it to 0.
        surviving = np.prod((1 - events / np.arange(len(time), 0, -1))[:-2])
        return bool(surviving * (1 - time.max() / self.horizon) > MOST_UNKNOWN)


def curve_step(time: np.ndarray, horizon: float) -> np.ndarray:
    """Return the step of a survival curve that holds each time. A step includes its end."""
    return np.ceil(time / horizon * CURVE_STEPS * (1 - ROUNDING)).clip(1) - 1
