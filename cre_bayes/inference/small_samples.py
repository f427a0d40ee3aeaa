"""What keeps intervals valid when few events, or few rows, carry an estimate.

A sandwich sees only the events that happened: an arm without any seems to have no variance. So
each group of rows that an estimate compares gets one imaginary row. In the bootstrap it has an
event half of the time, which for a single proportion gives exactly the mid-p interval.
"""

from dataclasses import dataclass

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes.data.study import Study

# Added to each group in the sandwich. After no event, a Wald interval then reaches 3.4 events;
# the mid-p limit is 3.0, and the exact one 3.7.
SANDWICH_EVENTS = 3
NORMAL_FROM = 100  # degrees of freedom, from which a t quantile is within about 1% of the normal


@dataclass(frozen=True)
class Noise:
    """How each cell's outcomes enter the scores."""

    arm: np.ndarray
    loading: np.ndarray  # on one row's residual
    count: np.ndarray
    cluster: np.ndarray | None
    event: np.ndarray  # what an event adds to a row's outcome; 0 if the outcome has no events
    risk: np.ndarray  # the share of the cell's rows with an event; 0 for counts
    pooled: np.ndarray  # the variance of the cell's total, at its arm's general level of noise

    @classmethod
    def of(
        cls, study: Study, correction: np.ndarray, residual: np.ndarray, precision: np.ndarray
    ) -> "Noise":
        # A dose is compared with its expected value, so rows above and below that are the arms.
        arm = study.arm if study.has_arms else (correction > 0).astype(int)
        loading = correction / study.count
        shape = loading**2 * study.count / (precision * study.exposure)
        seen = np.bincount(arm, loading**2 * (study.count * residual**2 + study.spread))
        pooled = shape * (seen / np.bincount(arm, shape).clip(TINY))[arm]
        cluster = study.cluster if study.clustered else None
        return cls(arm, loading, study.count, cluster, *_events(study), pooled)

    def imaginary_rows(self, pull: np.ndarray) -> np.ndarray:
        """Return each group's risk and the influence of one event, on the estimate Σ pull × total.

        A group is an arm, on one side of the contrast. Its row has a size-biased weight.
        """
        found = np.zeros((4, 2))
        if not self.event.any():
            return found
        influence = pull * self.loading * self.event
        groups = ((self.arm == arm) & (side * pull > 0) for arm in (0, 1) for side in (1, -1))
        for row, cells in zip(found, groups, strict=True):
            own = self.count[cells] * influence[cells]
            if own.any():
                row[:] = own @ influence[cells] / own.sum(), own @ self.risk[cells] / own.sum()
        return found

    def satterthwaite(self, pull: np.ndarray) -> float:
        """Return degrees of freedom, from the weights alone (Bell and McCaffrey 2002)."""
        variance = self.count * (pull * self.loading) ** 2
        count = self.count
        if not variance.any():
            return np.inf
        if self.cluster is not None:
            variance = np.bincount(self.cluster, variance)
            count = np.ones(len(variance))
        variance = variance / variance.max()
        return max(variance.sum() ** 2 / (variance @ (variance / count)), 2.0)


def sandwich_influence(imaginary: np.ndarray) -> np.ndarray:
    """Return the imaginary rows' influence, as estimates × groups.

    It fades as the risk nears a half.
    """
    size, risk = np.moveaxis(imaginary, -1, 0)
    return np.sqrt(SANDWICH_EVENTS) * size * (1 - 2 * risk)


def bootstrap_influence(imaginary: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the imaginary rows' part in the bootstrap, as replicates × estimates."""
    event, risk = np.moveaxis(imaginary, -1, 0)
    shape = (size, *event.shape)
    outcome = rng.integers(0, 2, shape)
    return (rng.standard_exponential(shape) * event * (outcome - risk)).sum(axis=-1)


def _events(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Return what an event adds to each cell's outcome, and the cell's share of rows with one."""
    none = np.zeros(len(study))
    if study.about.family == "binary":
        return np.ones(len(study)), study.outcome
    if study.about.family == "count":
        return 1 / study.exposure, none
    if (times := study.record.censoring) is not None:
        assert study.events is not None
        if times.summary != "time":
            return np.full(len(study), float(times.summary == "risk")), study.events
        lost = study.events * (times.horizon - times.time)  # an event takes the time that was left
        if 0 < study.events.mean() < 0.5 and lost.any():
            return np.full(len(study), -lost @ lost / lost.sum()), study.events
        return none, none

    # An amount that is mostly zero, such as spending, has events too. Changes within strata, a
    # user's own scores and the means of cells are not such amounts.
    amount = study.outcome * study.taking_part
    derived = study.record.strata is not None or study.about.roles.pseudo_outcome is not None
    rare = 0 < np.mean(amount[study.taking_part] != 0) < 0.5
    if derived or study.collapsed or not rare or amount.sum() == 0:
        return none, none
    size = np.sign(amount.sum()) * (amount @ amount) / np.abs(amount).sum()
    return np.full(len(study), size), amount != 0
