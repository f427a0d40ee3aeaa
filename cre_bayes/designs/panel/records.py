"""A panel's rows as they are read, and the changes that they are stacked into."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cre_bayes.data.study import Record, Study
from cre_bayes.designs.panel.timeline import Starts
from cre_bayes.inference import support


@dataclass(frozen=True)
class LongTable(Record):
    unit: np.ndarray
    period: np.ndarray
    starts: Starts


class Span(NamedTuple):
    """The periods that one stratum averages."""

    lags: np.ndarray  # periods since the start
    departures: np.ndarray  # cells × periods: each change, less the cell's mean change


@dataclass(frozen=True)
class Changes(Record):
    """Each cell is one unit's change since a base period, in one stratum."""

    lag: np.ndarray  # periods since the start of the stratum's cohort, on average
    start: np.ndarray  # of that cohort, as a position among `periods`
    unit: np.ndarray
    stratum: np.ndarray
    periods: list
    spans: list[Span]  # for each stratum, with all its cells
    placebo: Study | None = None  # the changes before each start, if any can be seen

    arm_names = ("not yet treated", "treated")

    @property
    def strata(self) -> np.ndarray:
        return self.stratum

    def contrast_shortfall(
        self, study: Study, mask: np.ndarray, among: np.ndarray | bool
    ) -> str | None:
        """Require that a rule divides some cohorts, since it is compared only within each."""
        treated = (study.treatment == 1) & among
        sides = [np.bincount(self.stratum, treated & side) for side in (mask, ~mask)]
        if np.min(sides, axis=0).sum() < support.MIN_CLUSTERS:
            return "units with the same start"
        return None
