"""The rows that have an outcome, laid out by unit and period; and which of them are compared."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.limits import require_memory
from cre_bayes.data.study import Study
from cre_bayes.designs.panel.records import LongTable
from cre_bayes.designs.panel.starts import NEVER
from cre_bayes.designs.panel.timeline import Starts

NUMBERS_A_CELL = 100  # plain numbers that take as much memory as one cell does in a fit
TOO_LARGE = "Use longer periods, such as months in place of days, or a sample of the units."


class Stratum(NamedTuple):
    """A cohort and its controls, over periods in which they are the same units."""

    base: int  # the period that changes are measured from
    start: int
    periods: np.ndarray
    units: np.ndarray
    treated: np.ndarray  # whether each of `units` is in the cohort

    @property
    def is_placebo(self) -> bool:
        return bool(self.periods[0] < self.start)


@dataclass(frozen=True)
class UnitsByPeriod:
    study: Study
    starts: Starts
    row: np.ndarray  # units × periods: the row's position, or -1

    @classmethod
    def of(cls, study: Study) -> "UnitsByPeriod":
        table = study.record_as(LongTable)
        shape = len(table.starts.position), len(table.starts.periods)
        require_memory(shape[0] * shape[1] // NUMBERS_A_CELL, 0, TOO_LARGE)
        grid = cls(study, table.starts, np.full(shape, -1))
        grid.row[table.unit, table.period] = np.arange(len(study))
        grid._check()
        return grid

    @property
    def anticipation(self) -> int:
        return self.study.about.roles.anticipation

    @property
    def start(self) -> np.ndarray:
        return self.starts.position

    @cached_property
    def seen(self) -> np.ndarray:
        return self.row >= 0

    @cached_property
    def base(self) -> np.ndarray:
        """Each unit's last period before it could respond, or -1."""
        periods = np.arange(self.row.shape[1])
        unaffected = self.seen & (periods < self.start[:, None] - self.anticipation)
        return np.where(unaffected, periods, -1).max(axis=1)

    @cached_property
    def starting(self) -> np.ndarray:
        """The units that are seen before their start, which is within the table's periods."""
        return (self.base >= 0) & (self.start < self.row.shape[1])

    @cached_property
    def has_known_start(self) -> np.ndarray:
        """Whether each unit starts, or is seen untreated to the end. One that left may start."""
        return (self.start < NEVER) | self.seen[:, -1]

    @cached_property
    def cohorts(self) -> list[list[int]]:
        """Each base period and start that some units share."""
        return np.unique(np.column_stack([self.base, self.start])[self.starting], axis=0).tolist()

    def strata(self, base: int, start: int, kept: float) -> Iterator[Stratum]:
        """Yield a cohort's strata. Each has at least the share `kept` of its periods' controls."""
        cohort = (self.base == base) & (self.start == start)
        periods = np.arange(self.row.shape[1])
        periods = periods[(periods < base) | (periods >= start - self.anticipation)]
        not_yet = self.start > np.maximum(periods + self.anticipation, start)[:, None]
        members = self.seen.T[periods] & self.seen[:, base] & (cohort | not_yet)
        controls = np.count_nonzero(members & ~cohort, axis=1)
        # Periods before the base, in anticipation, and from the start on are never merged.
        phase = np.searchsorted([base, start], periods, side="right")
        differs = np.diff(members[:, cohort], axis=0).any(axis=1) | (np.diff(phase) > 0)
        for run in np.split(np.arange(len(periods)), np.flatnonzero(differs) + 1):
            while len(run) and members[run[0], cohort].any():
                throughout = np.logical_and.accumulate(members[run])
                left = np.count_nonzero(throughout & ~cohort, axis=1)
                needed = kept * np.maximum.accumulate(controls[run])
                length = np.count_nonzero(left >= needed)
                units = np.flatnonzero(throughout[length - 1])
                yield Stratum(base, start, periods[run[:length]], units, cohort[units])
                run = run[length:]

    def _check(self) -> None:
        roles = self.study.about.roles
        cluster = np.where(self.seen, self.study.cluster[self.row], -1)
        moved = ((cluster != cluster.max(axis=1, keepdims=True)) & self.seen).any(axis=1)
        if moved.any():
            raise DataError(
                f"{self.starts.name(int(moved.argmax()))} is in several clusters of "
                f"{roles.cluster!r}. Give each unit one, such as its first."
            )
        if self.starting.any():
            return
        if self.anticipation and ((self.start > 0) & (self.start < NEVER)).any():
            raise DataError(
                f"No unit is seen more than {self.anticipation} periods before {roles.treatment!r} "
                "starts. Add earlier periods, or lower " + option("anticipation") + "."
            )
        raise DataError(
            f"No unit is seen both before and after {roles.treatment!r} starts. It must be 0 in a "
            "unit's periods before the start and 1 from then on, or hold the first treated "
            "period, and not mark the group."
        )
