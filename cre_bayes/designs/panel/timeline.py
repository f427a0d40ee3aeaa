"""What the whole long table says of its units and periods, before any row is dropped."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.profile import gaps_in
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.variables import Variable, factorize, in_natural_order, is_one_of, label
from cre_bayes.designs.panel.periods import REMEDY, in_order
from cre_bayes.designs.panel.starts import NEVER, first_treated

SPARSE = 0.25  # of all pairs of a unit and a period, under which the periods may not be shared
CROSS_SECTIONS = (
    "Repeated cross-sections, with new people in each period, are not covered. Average the outcome "
    "in each period over each group that starts together, such as a state, and name that group as "
    + option("unit")
    + "; or use R's `did` with panel = FALSE."
)


@dataclass(frozen=True)
class Starts:
    """Each unit's start, and the names of the units and the periods."""

    units: Variable
    time: Hashable
    periods: list  # the time column's own values, in order
    position: np.ndarray  # of each unit's first treated period, or NEVER
    is_exact: np.ndarray  # whether the unit is known to be untreated in the period before that

    def name(self, unit: int, period: int | None = None) -> str:
        when = "" if period is None else f" at {self.time} = {shown(self.periods[period])}"
        return f"{self.units.name} = {self.units.show(unit)}{when}"


@dataclass(frozen=True)
class Timeline:
    """The rows that have a unit and a period."""

    roles: Roles
    units: Variable
    periods: list
    unit: np.ndarray
    period: np.ndarray
    treatment: pd.Series
    given_starts: np.ndarray | None  # if the treatment column holds first treated periods
    notices: list[str]

    @classmethod
    def read(cls, frame: pd.DataFrame, roles: Roles) -> tuple["Timeline", pd.DataFrame]:
        """Return the timeline, and the table with numbered periods and a treatment of 0 and 1."""
        names = column_of(frame, roles.unit)
        units = Variable(roles.unit, "category", in_natural_order(set(factorize(names)[1])))
        unit = np.nan_to_num(units.encode(names), nan=-1).astype(int)
        period, periods = in_order(column_of(frame, roles.time))
        placed = (unit >= 0) & (period >= 0)
        treatment = column_of(frame, roles.treatment)[placed]
        notices: list[str] = []
        starts = None
        if roles.treated is None and placed.any():
            starts = first_treated(treatment, unit[placed], periods, notices)

        changed = _carried_forward(frame, roles.covariates, unit, period)
        changed[roles.time] = np.where(period >= 0, period, np.nan)
        if starts is not None:
            starts = np.pad(starts, (0, len(units.levels) - len(starts)), constant_values=NEVER)
            changed[roles.treatment] = np.where(period >= starts[unit], 1, 0)
        timeline = cls(
            roles, units, periods, unit[placed], period[placed], treatment, starts, notices
        )
        return timeline, _with_columns(frame, changed)

    def starts(self, treated: list[str]) -> Starts:
        """Date each unit's start, given the treatment's labels that mean treated."""
        count = len(self.units.levels)
        if self.given_starts is not None:
            return self._named(self.given_starts, np.ones(count, bool))
        is_treated = is_one_of(self.treatment, treated) == 1
        is_untreated = ~is_treated & ~gaps_in(self.treatment)
        first = np.full(count, NEVER)
        np.minimum.at(first, self.unit[is_treated], self.period[is_treated])
        last_untreated = np.full(count, -1)
        np.maximum.at(last_untreated, self.unit[is_untreated], self.period[is_untreated])
        starts = self._named(first, (first == last_untreated + 1) | (first == NEVER))
        self._require_no_stops(starts, last_untreated)
        return starts

    def check(self) -> None:
        """Refuse a table whose units are not followed over periods that they share."""
        if not len(self.unit):
            return
        if np.bincount(self.unit).max() == 1 and len(self.periods) > 1:
            raise DataError(f"Each {self.units.name!r} has only one row. " + CROSS_SECTIONS)
        self._require_one_row_each(self._named(np.empty(0), np.empty(0)))
        self._require_common_periods()

    def _named(self, position: np.ndarray, is_exact: np.ndarray) -> Starts:
        return Starts(self.units, self.roles.time, self.periods, position, is_exact)

    def _require_one_row_each(self, names: Starts) -> None:
        repeated = pd.Series(self.unit * len(self.periods) + self.period).duplicated().to_numpy()
        if not repeated.any():
            return
        row = repeated.argmax()
        problem = f"There are several rows for {names.name(self.unit[row], self.period[row])}. "
        if repeated.mean() < 1 / 3:
            raise DataError(problem + "Keep one row for each unit and period, or average them.")
        raise DataError(
            problem
            + "If the same people are seen again, name their column as "
            + option("unit")
            + ", and this one as "
            + option("cluster")
            + ". "
            + CROSS_SECTIONS
        )

    def _require_common_periods(self) -> None:
        """Refuse visits on dates of each unit's own. A rotating panel is sparse, but regular."""
        if len(self.unit) >= SPARSE * len(self.units.levels) * len(self.periods):
            return
        order = np.lexsort((self.period, self.unit))
        steps = np.diff(self.period[order])[np.diff(self.unit[order]) == 0]
        if len(steps) and np.bincount(steps).max() < len(steps) / 2:
            raise DataError(
                f"The units are not seen at common times: {self.roles.time!r} has "
                f"{len(self.periods):,} values, and no unit has more than "
                f"{np.bincount(self.unit).max():,} rows. Add a column with the number of the wave, "
                "or with the year, and name that as " + option("time") + "."
            )

    def _require_no_stops(self, starts: Starts, last_untreated: np.ndarray) -> None:
        stopping = np.flatnonzero(last_untreated > starts.position)
        if not len(stopping):
            return
        order = ", ".join(map(shown, self.periods[:8])) + (", ..." if self.periods[8:] else "")
        raise DataError(
            f"The periods in {self.roles.time!r} were put in the order {order}. Is that wrong? "
            f"{REMEDY}. In that order {self.roles.treatment!r} switches off again, in "
            f"{len(stopping):,} units such as "
            f"{starts.name(stopping[0], last_untreated[stopping[0]])}. If it really does, only the "
            "effect of having started can be had: set it to 1 from each unit's first treated "
            "period on."
        )


def shown(period: object) -> str:
    return label(period).removesuffix(" 00:00:00")


def _carried_forward(
    frame: pd.DataFrame, names: list[Hashable], unit: np.ndarray, period: np.ndarray
) -> dict[Hashable, object]:
    """Fill each gap in a covariate with the unit's last earlier value, if it has one."""
    order = np.lexsort((period, unit))
    order = order[(unit[order] >= 0) & (period[order] >= 0)]
    filled: dict[Hashable, object] = {}
    for name in names:
        column = column_of(frame, name)
        gaps = gaps_in(column)
        if gaps.any():
            recorded = pd.Series(order).mask(gaps[order]).groupby(unit[order]).ffill()
            source = np.arange(len(frame))
            source[order] = np.where(recorded.isna(), order, recorded)
            filled[name] = column.array.take(source)
    return filled


def _with_columns(frame: pd.DataFrame, columns: dict[Hashable, object]) -> pd.DataFrame:
    changed = frame.copy(deep=False)
    names = list(frame.columns)
    for name, values in columns.items():
        changed.isetitem(names.index(name if name in names else str(name)), values)
    return changed
