"""From a long table of units and periods, the changes that differences in differences compare.

A stratum is one cohort in one period. It holds the change in each of the cohort's units since the
last period before its start, and the same change in each unit that is not yet treated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cre_bayes.data.limits import require_memory
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.kinds.panel.records import Changes, LongTable

FEWEST_CONTROLS = 2


@dataclass(frozen=True)
class Grid:
    study: Study
    row: np.ndarray  # units × periods: the row's position, or -1
    periods: np.ndarray

    @classmethod
    def of(cls, study: Study) -> "Grid":
        table = study.record_as(LongTable)
        unit = table.unit
        periods, period = np.unique(table.period, return_inverse=True)
        require_memory((unit.max() + 1) * len(periods) // 100, 0)
        grid = cls(study, np.full((unit.max() + 1, len(periods)), -1), periods)
        grid.row[unit, period] = np.arange(len(study))
        for i in np.flatnonzero(grid.row[unit, period] != np.arange(len(study)))[:1]:
            raise DataError(
                f"There are several rows for {grid.name(unit[i], period[i])}. Average them, or if "
                "they are different people, make each a unit and pass this column as "
                + option("cluster")
                + "."
            )
        grid._check()
        return grid

    def name(self, unit: int, period: int | None = None) -> str:
        table = self.study.record_as(LongTable)
        units = table.units
        periods = table.periods
        when = (
            "" if period is None else f" at {periods.name} = {periods.show(self.periods[period])}"
        )
        return f"{units.name} = {units.show(unit)}{when}"

    @cached_property
    def untreated(self) -> np.ndarray:
        return (self.row >= 0) & (self.study.treatment[self.row] == 0)

    @cached_property
    def start(self) -> np.ndarray:
        """Each unit's first treated period; or the number of periods, if it has none."""
        treated = (self.row >= 0) & ~self.untreated
        return np.where(treated.any(axis=1), treated.argmax(axis=1), len(self.periods))

    @cached_property
    def base(self) -> np.ndarray:
        """Each unit's last untreated period, or -1."""
        return np.where(self.untreated, np.arange(len(self.periods)), -1).max(axis=1)

    @cached_property
    def starting(self) -> np.ndarray:
        """The units that are seen both before their start and after it."""
        return (self.base >= 0) & (self.start < len(self.periods))

    def strata(self) -> Iterator[tuple[int, int, int, np.ndarray, np.ndarray]]:
        """Yield the base period, the start, the period compared, the cohort and its controls."""
        pairs = np.unique(np.column_stack([self.base, self.start])[self.starting], axis=0)
        for base, start in pairs.tolist():
            cohort = (self.base == base) & (self.start == start)
            for period in (*range(base), *range(start, len(self.periods))):
                seen = (self.row[:, period] >= 0) & (self.row[:, base] >= 0)
                controls = seen & (self.start > max(period, start))
                if (seen & cohort).any():
                    yield base, start, period, seen & cohort, controls

    def _check(self) -> None:
        roles = self.study.about.roles
        for unit in np.flatnonzero(self.base > self.start)[:1]:
            raise DataError(
                f"The treatment {roles.treatment!r} switches off again, in "
                f"{(self.base > self.start).sum():,} units such as "
                f"{self.name(unit, self.base[unit])}. For the effect of having started, set it "
                "to 1 from each unit's first treated period on."
            )
        cluster = np.where(self.row >= 0, self.study.cluster[self.row], -1)
        moved = ((cluster != cluster.max(axis=1, keepdims=True)) & (cluster >= 0)).any(axis=1)
        for unit in np.flatnonzero(moved)[:1]:
            raise DataError(
                f"{self.name(unit)} is in several clusters of {roles.cluster!r}. Give each unit "
                "one, such as its first."
            )
        if not self.starting.any():
            raise DataError(
                f"No unit is seen both before and after {roles.treatment!r} starts. It must be 0 "
                "in a unit's periods before the start and 1 from then on, and not mark the group."
            )


def stacked(study: Study) -> Study:
    """Make one cell for each unit in each stratum, with its covariates from the base period."""
    grid = Grid.of(study)
    parts = list[np.ndarray]()
    alone = 0
    for base, start, period, cohort, controls in grid.strata():
        if controls.sum() < FEWEST_CONTROLS:
            if period >= start:
                alone += cohort.sum()
            continue
        units = np.flatnonzero(cohort | controls)
        own = (grid.row[units, base], grid.row[units, period], cohort[units])
        parts.append(
            np.vstack([*own, *np.outer([start, period - start, len(parts)], np.ones_like(units))])
        )
    if not any(each[4, 0] >= 0 for each in parts):
        raise DataError(
            f"No period has both treated units and {FEWEST_CONTROLS} that are not yet treated, in "
            f"{study.about.roles.treatment!r}. Add units that start later, or never."
        )
    require_memory(sum(each.shape[1] for each in parts), study.x.shape[1])
    before, after, treated, start, lag, stratum = np.hstack(parts)
    study = study.noting(*_notices(grid, np.union1d(before, after), alone))
    cells = replace(
        study.without(_telling_columns(grid)).take(before),
        treatment=treated.astype(float),
        outcome=study.outcome[after] - study.outcome[before],
        record=Changes(lag, stratum),
    )
    cells = replace(cells, about=replace(cells.about, family="continuous"))
    return cells.beside("(start)", start).beside("(periods since)", lag)


def _notices(grid: Grid, used: np.ndarray, alone: int) -> Iterator[str]:
    if len(always := np.flatnonzero(grid.base < 0)):
        yield (
            f"{len(always):,} units are treated from the first period in which they are seen, such "
            f"as {grid.name(always[0])}. They have no earlier period, so were left out."
        )
    if alone:
        yield f"{alone:,} treated rows were left out, as too few units were then still untreated."
    if len(gaps := np.flatnonzero(grid.starting & (grid.start > grid.base + 1))):
        yield (
            f"{len(gaps):,} units are not seen in the period before their first treated one, such "
            f"as {grid.name(gaps[0])}. Each is taken to start then, and compared with its last "
            "untreated period."
        )
    if (idle := len(grid.study) - len(used) - (grid.row[always] >= 0).sum() - alone) > 0:
        yield f"{idle:,} other rows enter no comparison, for want of a row to compare them with."


def _telling_columns(grid: Grid) -> dict[int, str]:
    """Find the covariates that only say which unit it is, or when it starts."""
    study = grid.study
    found = {}
    seen = grid.row >= 0
    unit, period = np.nonzero(seen)
    timing = np.unique(grid.start[unit] * len(grid.periods) + period, return_inverse=True)[1]
    for j, variable in enumerate(study.about.variables):
        values = np.nan_to_num(study.x[grid.row[seen], j], nan=np.inf)
        (some := np.zeros(timing.max() + 1))[timing] = values
        if len(np.unique(values)) > 1 and (some[timing] == values).all():
            found[j] = "only marks the period, or when a unit starts,"
        elif variable.unordered and len(variable.levels) >= len(grid.row):
            found[j] = "only names the unit,"
    return {
        j: f"Column {study.about.variables[j].name!r} {reason} and was set aside."
        for j, reason in found.items()
    }
