"""A panel's covariates: those that cannot be used, and those that break its assumptions."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import ROUNDING, TINY, TINY_ERROR
from cre_bayes.data.assignment import assignment_notice
from cre_bayes.data.study import Study
from cre_bayes.designs.panel.grid import Stratum, UnitsByPeriod
from cre_bayes.designs.panel.records import LongTable

FALSE_ALARMS = 0.01  # over all the covariates that change within units
LATE_SHARE = 0.25  # of the cells, from which a covariate counts as recorded too late
PREDICTS = 2.5  # the t statistic from which a covariate's change goes with the outcome's


def idle_covariates(grid: UnitsByPeriod, strata: list[Stratum]) -> tuple[dict[int, str], list[str]]:
    """Return the covariates to set aside, by position and with the reason; and other notices."""
    study = grid.study
    table = study.record_as(LongTable)
    idle = {}
    notices = []
    assigned = []
    at_base = np.concatenate([grid.row[each.units, each.base] for each in strata])
    timed = grid.has_known_start[table.unit]
    timing = (grid.start[table.unit] * grid.row.shape[1] + table.period)[timed]
    timing = np.unique(timing, return_inverse=True)[1]
    for j, (variable, values) in enumerate(study.columns.items()):
        name = f"Column {variable.name!r}"
        late = _share_recorded_late(values, table.unit, at_base)
        if _follows(values[timed], timing):
            idle[j] = f"{name} only marks the period, or when a unit starts, and was set aside."
        elif variable.unordered and len(variable.levels) >= len(grid.row):
            idle[j] = f"{name} only names the unit, and was set aside."
        elif late > 0 and np.isnan(values[at_base]).all():
            idle[j] = _recorded_late(name, "was set aside")
        elif late > LATE_SHARE:
            notices.append(_recorded_late(name, f"counts as missing in {late:.0%} of the changes"))
        elif notice := assignment_notice(study, variable, values, grid.start[table.unit], "start"):
            if variable.unordered:
                idle[j] = notice + " It cannot be adjusted for, and was set aside."
            else:
                assigned.append(notice)
    return idle, notices + assigned[:1]


def moving_covariates(study: Study, grid: UnitsByPeriod, strata: list[Stratum]) -> Iterator[str]:
    """Name the covariates that change differently in the treated, and go with the outcome."""
    before = np.concatenate([grid.row[each.units, each.base] for each in strata])
    after = np.concatenate([grid.row[each.units, each.periods[-1]] for each in strata])
    stratum = np.repeat(np.arange(len(strata)), [len(each.units) for each in strata])
    treated = np.concatenate([each.treated for each in strata])
    changing = {
        variable: values
        for variable, values in study.columns.items()
        if len(variable.levels) <= 2 or not variable.unordered
        if (np.abs(values[after] - values[before]) > 0).any()
    }
    outcome = study.outcome[after] - study.outcome[before]
    dof = max(len(np.unique(study.cluster[before[treated]])) - 1, 1)
    critical = stats.t.isf(FALSE_ALARMS / 2 / max(len(changing), 1), dof)
    for variable, values in changing.items():
        change = values[after] - values[before]
        known = ~np.isnan(change)
        arm, level, moved, gained = (
            _centred(each[known], stratum[known])
            for each in (treated, values[before], change, outcome)
        )
        cluster = study.cluster[before[known]]
        # What the base value foretells is adjusted for, as when high values fall back.
        moved = _without(moved, level)
        differs = abs(_t_statistic(moved, _without(arm, level), cluster)) > critical
        if differs and abs(_t_statistic(gained, _without(moved, arm), cluster)) > PREDICTS:
            yield (
                f"Column {variable.name!r} changes within units, differently in the treated, and "
                "its change goes with the outcome's. Only its value before the start is adjusted "
                "for. That is right if the treatment moves it. If something else does, the "
                "estimate holds that too, and trends are not parallel."
            )


def _recorded_late(name: str, consequence: str) -> str:
    return (
        f"{name} is recorded only after the period that changes are measured from, so it "
        f"{consequence}. If the treatment cannot affect it, copy it to all of a unit's rows."
    )


def _share_recorded_late(values: np.ndarray, unit: np.ndarray, at_base: np.ndarray) -> float:
    missing = np.isnan(values)
    is_ever_recorded = np.bincount(unit, ~missing) > 0
    return float(np.mean(missing[at_base] & is_ever_recorded[unit[at_base]]))


def _follows(values: np.ndarray, group: np.ndarray) -> bool:
    """Say whether values vary, but never within a group."""
    values = np.nan_to_num(values, nan=np.inf)
    of_group = np.zeros(group.max() + 1)
    of_group[group] = values
    return bool((values != values[0]).any() and (of_group[group] == values).all())


def _centred(values: np.ndarray, stratum: np.ndarray) -> np.ndarray:
    means = np.bincount(stratum, values) / np.bincount(stratum).clip(1)
    centred = values - means[stratum]
    return np.where(np.abs(centred) > 1e3 * ROUNDING * np.abs(means[stratum]), centred, 0)


def _without(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the residuals of a regression through the origin."""
    return y - x * (x @ y) / max(x @ x, TINY)


def _t_statistic(y: np.ndarray, x: np.ndarray, cluster: np.ndarray) -> float:
    """Test the slope of a regression through the origin, with the cluster sandwich."""
    error = np.linalg.norm(np.bincount(cluster, x * _without(y, x)))
    return float(x @ y / max(error, TINY_ERROR))
