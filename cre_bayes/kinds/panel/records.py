"""A panel's rows as they are read, and the changes that they are stacked into."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Record, Study
from cre_bayes.data.variables import Variable
from cre_bayes.inference import support


@dataclass(frozen=True)
class LongTable(Record):
    unit: np.ndarray
    period: np.ndarray
    units: Variable
    periods: Variable


@dataclass(frozen=True)
class Changes(Record):
    """Each cell is one unit's change since a base period, in one stratum."""

    lag: np.ndarray  # periods since the start of the stratum's cohort
    stratum: np.ndarray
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
