"""An analyst's own questions of the posterior over rules, about any table of rows."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cre_bayes._utils.exceptions import DataError, DataWarning, require_between, warn
from cre_bayes._utils.formatting import LIMITS
from cre_bayes.data.coordinates import index_coordinates
from cre_bayes.data.limits import require_room_for_draws
from cre_bayes.data.sources.frames import column_of, require_columns
from cre_bayes.data.variables import as_numbers
from cre_bayes.posterior.new_rows import unmeasured_rows
from cre_bayes.posterior.posterior import CHAINS, SWEEPS
from cre_bayes.posterior.row_effects import Points, RowEffects

LEVEL = 0.95
GEOMETRIC_MEAN = (
    "This result was saved without the rows' risks, so this is the geometric mean of their ratios, "
    "and not the population's ratio. Fit it again."
)
ANSWERS = np.array(["does not", "benefits", "unsure"], object)


def predictions(effects: RowEffects, frame: pd.DataFrame, threshold: float | None) -> pd.DataFrame:
    table = _summary(effects, effects.rows(frame), frame.index, threshold)
    table.loc[unmeasured_rows(effects.found, frame), table.columns.drop("estimate")] = np.nan
    return table


def draws(effects: RowEffects, frame: pd.DataFrame) -> xr.DataArray:
    remedy = "`average` gives the effect in any group of them without that; or pass fewer rows"
    require_room_for_draws(CHAINS * SWEEPS, len(frame), remedy)
    values = np.empty((CHAINS * SWEEPS, len(frame)))
    done = 0
    for points in effects.rows(frame):
        own = effects.found.shown(effects.draws(effects.posterior.of_effects, points))
        values[:, done : done + own.shape[1]] = own
        done += own.shape[1]
    values[:, unmeasured_rows(effects.found, frame)] = np.nan
    coordinates = {"chain": np.arange(CHAINS), "draw": np.arange(SWEEPS)}
    dimensions = (*coordinates, "row")
    coordinates |= index_coordinates(frame.index, "row")
    return xr.DataArray(values.reshape(CHAINS, SWEEPS, -1), coordinates, dimensions, "effect")


def averages(
    effects: RowEffects, frame: pd.DataFrame, by: Any, weights: Any, threshold: float | None
) -> pd.DataFrame:
    if frame.empty:
        raise DataError("There are no rows to average over.")
    sums = effects.posterior.sums
    if effects.found.scale.multiplies and sums.terms and sums.prognosis is None:
        warn(GEOMETRIC_MEAN, DataWarning)
    exposure = effects.found.about.roles.exposure
    if weights is None and exposure is not None and exposure in frame.columns:
        weights = exposure  # a rate is an average over person-time
    weight = _weights(frame, weights)
    counts = effects.found.about.roles.counts
    if counts is not None and counts != weights and counts in frame.columns:
        weight = weight * _weights(frame, counts)  # a row of a tally stands for so many people
    group, index = _groups(frame, by)
    if not np.bincount(group, weight).all():
        raise DataError("The weights add up to 0, in all the rows or in a group. Leave that out.")
    table = _summary(effects, effects.groups(frame, group, weight), index, threshold)
    is_unmeasured = np.bincount(group, weight * unmeasured_rows(effects.found, frame)) > 0
    table.loc[is_unmeasured, table.columns.drop("estimate")] = np.nan
    return table


def benefits(
    effects: RowEffects, frame: pd.DataFrame, threshold: float, level: float, maximize: bool | None
) -> pd.Series:
    """Name the rows from the surest on, for as long as all those named are right at once."""
    require_between("level", level, 0.5, 1, inclusive=False)
    maximize = effects.found.words.direction_of_benefit(maximize)
    cut = 0.0 if threshold == 0 else _on_scale(effects, threshold)  # no ratio is 0
    varying = effects.posterior.varying
    parts = [np.empty((2, 0))]
    # For each draw, the least doubt among the rows whose likelier answer it contradicts.
    first_error = np.ones(len(varying.overall))

    for points in effects.rows(frame):
        own = effects.draws(varying, points)
        gains = own > cut if maximize else own < cut
        is_likely = gains.mean(axis=0) > 0.5
        is_wrong = gains != is_likely
        doubt = is_wrong.mean(axis=0)
        first_error = np.minimum(first_error, np.where(is_wrong, doubt, 1).min(axis=1, initial=1))
        parts.append(np.array([is_likely, doubt]))
    likelier, doubts = np.hstack(parts)
    too_doubtful = np.quantile(first_error, 1 - level, method="lower")
    is_sure = doubts < too_doubtful
    is_sure &= ~unmeasured_rows(effects.found, frame)
    answers = ANSWERS[np.where(is_sure, likelier, 2).astype(int)]
    return pd.Series(answers, frame.index, name="benefits")


def _summary(
    effects: RowEffects, pieces: Iterable[Points], index: pd.Index, threshold: float | None
) -> pd.DataFrame:
    cuts = {"above_zero": 0.0}
    if threshold is not None:
        cuts["above"] = _on_scale(effects, threshold)
    rows = [np.empty((0, len(LIMITS) + len(cuts)))]
    for points in pieces:
        draw = partial(effects.draws, points=points)
        own = draw(effects.posterior.of_effects)
        above = [(own > cut).mean(axis=0) for cut in cuts.values()]
        rows.append(np.column_stack([effects.posterior.summary(draw, LEVEL), *above]))
    return effects.found.shown_table(pd.DataFrame(np.vstack(rows), index, [*LIMITS, *cuts]))


def _on_scale(effects: RowEffects, threshold: float) -> float:
    if not effects.found.scale.multiplies:
        require_between("threshold", threshold, -np.inf, np.inf, inclusive=False)
        return float(threshold)
    require_between("A ratio's threshold", threshold, 0, np.inf, inclusive=False)
    return float(np.log(threshold))


def _weights(frame: pd.DataFrame, weights: Any) -> np.ndarray:
    if weights is None:
        return np.ones(len(frame))
    column = _column(frame, weights, "weights")
    values = as_numbers(column)
    if not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(
            f"The weights in {column.name!r} must be numbers from 0, with none missing. Correct "
            "them, or leave those rows out."
        )
    return values


def _groups(frame: pd.DataFrame, by: Any) -> tuple[np.ndarray, pd.Index]:
    """Number each row's group. Those with a missing value make a group too."""
    if by is None:
        return np.zeros(len(frame), int), pd.Index(["all rows"])
    is_several = isinstance(by, list) and (len(by) != len(frame) or set(by) <= set(frame.columns))
    keys = [_column(frame, each, "by") for each in (by if is_several else [by])]
    grouped = keys[0].groupby(keys if len(keys) > 1 else keys[0], dropna=False, observed=True)
    return grouped.ngroup().to_numpy(), grouped.size().index


def _column(frame: pd.DataFrame, given: Any, role: str) -> pd.Series:
    """Return a column by its name, or one value for each row as a column."""
    if isinstance(given, Hashable):
        require_columns([given], list(frame.columns), f"as `{role}`")
        return column_of(frame, given).reset_index(drop=True)
    if len(given) != len(frame):
        raise DataError(
            f"`{role}` has {len(given):,} values for {len(frame):,} rows. Give one each."
        )
    if isinstance(given, pd.Series) and not given.index.equals(frame.index):
        raise DataError(
            f"`{role}` has another index than the table. Make it a column of the table."
        )
    return pd.Series(given, name=getattr(given, "name", role)).reset_index(drop=True)
