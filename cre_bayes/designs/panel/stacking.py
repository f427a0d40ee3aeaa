"""From a long table of units and periods, the changes that differences in differences compare.

A stratum is one cohort in one period. It holds the change in each of the cohort's units since its
base period, and the same change in each unit that is not yet treated. Periods in which those are
the same units can share a stratum, with the mean change and the weight of them all: the estimator
is the same, and there are far fewer cells.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.limits import require_memory
from cre_bayes.data.study import Study
from cre_bayes.designs.panel.covariates import idle_covariates, moving_covariates
from cre_bayes.designs.panel.grid import NUMBERS_A_CELL, TOO_LARGE, Stratum, UnitsByPeriod
from cre_bayes.designs.panel.records import Changes, Span

FEWEST_CONTROLS = 2
MERGED_FROM = 10_000  # changes; with fewer, the outcome model sees each period apart
# With more starts, the controls change in nearly every period. A stratum then spans several such
# periods, with the controls that all of them have, as long as that keeps this share.
MANY_STARTS = 10
KEPT_IF_MANY = 2 / 3


def stacked(study: Study) -> Study:
    """Make one cell for each unit in each stratum, with its covariates from the base period."""
    grid = UnitsByPeriod.of(study)
    strata, alone = _comparable_strata(grid)
    earlier = [each for each in strata if each.is_placebo]
    later = [each for each in strata if not each.is_placebo]
    if not later:
        raise DataError(
            f"No period has both treated units and {FEWEST_CONTROLS} that are not yet treated, in "
            f"{study.about.roles.treatment!r}. Add units that start later, or never."
        )
    if sum(len(each.units) * len(each.periods) for each in later) < MERGED_FROM:
        later = [each._replace(periods=at) for each in later for at in each.periods[:, None]]

    idle, notices = idle_covariates(grid, later)
    study = study.noting(*_left_out(grid, strata, alone), *notices).without(idle)
    cells = _cells(study, grid, later)
    record = cells.record_as(Changes)
    if earlier:
        cells = replace(cells, record=replace(record, placebo=_cells(study, grid, earlier)))
    cells = cells.noting(*moving_covariates(study, grid, later))
    return cells.beside("(start)", record.start).beside("(periods since)", record.lag)


def _comparable_strata(grid: UnitsByPeriod) -> tuple[list[Stratum], int]:
    """Return the strata that have controls, and how many treated rows have none."""
    strata = []
    alone = 0
    size = 0.0
    changes = len(grid.row) * sum(grid.row.shape[1] - start for _, start in grid.cohorts)
    is_large = len({start for _, start in grid.cohorts}) > MANY_STARTS and changes >= MERGED_FROM
    for base, start in grid.cohorts:
        for each in grid.strata(base, start, KEPT_IF_MANY if is_large else 1):
            if (~each.treated).sum() >= FEWEST_CONTROLS:
                strata.append(each)
                size += len(each.units) * (1 + len(each.periods) / NUMBERS_A_CELL)
            elif not each.is_placebo:
                alone += each.treated.sum() * len(each.periods)
        require_memory(int(size), grid.study.x.shape[1], TOO_LARGE)
    return strata, alone


def _cells(study: Study, grid: UnitsByPeriod, strata: list[Stratum]) -> Study:
    changes = [_changes(grid, each) for each in strata]
    spans = [
        Span(each.periods - each.start, own - own.mean(axis=1, keepdims=True))
        for each, own in zip(strata, changes, strict=True)
    ]
    stratum = np.repeat(np.arange(len(strata)), [len(each.units) for each in strata])
    record = Changes(
        lag=np.array([span.lags.mean() for span in spans])[stratum],
        start=np.array([each.start for each in strata])[stratum],
        unit=np.concatenate([each.units for each in strata]),
        stratum=stratum,
        periods=grid.starts.periods,
        spans=spans,
    )
    at_base = study.take(np.concatenate([grid.row[each.units, each.base] for each in strata]))
    return replace(
        at_base,
        about=replace(study.about, family="continuous"),
        treatment=np.concatenate([each.treated for each in strata]).astype(float),
        outcome=np.concatenate([own.mean(axis=1) for own in changes]),
        weight=at_base.weight * np.array([len(each.periods) for each in strata])[stratum],
        record=record,
    )


def _changes(grid: UnitsByPeriod, stratum: Stratum) -> np.ndarray:
    """Return the outcome's change since the base period, as units × periods."""
    outcome = grid.study.outcome
    later = grid.row[np.ix_(stratum.units, stratum.periods)]
    return outcome[later] - outcome[grid.row[stratum.units, stratum.base]][:, None]


def _left_out(grid: UnitsByPeriod, strata: list[Stratum], alone: int) -> Iterator[str]:
    name = grid.starts.name
    if len(always := np.flatnonzero((grid.base < 0) & grid.seen.any(axis=1))):
        how = "treated, or anticipate it," if grid.anticipation else "treated"
        yield (
            f"{len(always):,} units are {how} from the first period in which they have an outcome, "
            f"such as {name(always[0])}. They have no earlier period, so were left out."
        )
    if alone:
        yield f"{alone:,} treated rows were left out, as too few units were then still untreated."
    if len(gaps := np.flatnonzero(grid.starting & ~grid.starts.is_exact)):
        yield (
            f"{len(gaps):,} units are not seen in the period before their first treated one, such "
            f"as {name(gaps[0])}. Each is taken to start then, and compared with its last "
            "untreated period."
        )
    used = np.zeros(grid.row.shape, bool)
    for each in strata:
        used[np.ix_(each.units, [each.base, *each.periods])] = True
    if (idle := len(grid.study) - used.sum() - grid.seen[always].sum() - alone) > 0:
        yield f"{idle:,} other rows enter no comparison, for want of a row to compare them with."
