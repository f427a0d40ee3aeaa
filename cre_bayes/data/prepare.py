"""From a table to a study: profile it, check it, then encode, split and collapse it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.cells import collapse
from cre_bayes.data.columns.arms import by_arm
from cre_bayes.data.columns.covariates import idle_columns
from cre_bayes.data.columns.profile import (
    Profile,
    complete_rows,
    gaps_in,
    merge_profiles,
    profile_partition,
)
from cre_bayes.data.columns.roles import NUMBERS, Roles
from cre_bayes.data.columns.schema import Schema, infer_schema
from cre_bayes.data.columns.variables import as_numbers, factorize
from cre_bayes.data.fixed_effects import with_fixed_effect
from cre_bayes.data.limits import require_memory
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Description, Study, concatenate
from cre_bayes.parallel import Runner

COLLAPSE_FROM = 50_000  # rows; below this, time is no reason to approximate anything
PARTITIONS_AT_ONCE = 8


@dataclass(frozen=True)
class Table:
    """A source that has passed its checks, ready to be split any number of times."""

    source: Source
    schema: Schema
    arms: np.ndarray  # partitions × the rows of each arm
    least_cells: int  # the rows cannot collapse into fewer

    @classmethod
    def check(cls, source: Source, given: Roles, runner: Runner) -> "Table":
        roles = given.resolve(source.columns)
        parts = source.map_all(partial(profile_partition, roles), roles.columns, runner)
        listed = [] if given.modifiers is None else roles.modifiers
        listed = listed if given.covariates is None else roles.covariates
        schema = infer_schema(profile := merge_profiles(parts), roles, listed)
        distinct = (profile.columns[variable.name].least_distinct for variable in schema.variables)
        arms = np.array([_arm_sizes(part, schema) for part in parts])
        return cls(source, schema, arms, max(distinct, default=0))

    def study(
        self, split: Split, cells: bool | str, arrange: Callable[[Study], Study], runner: Runner
    ) -> Study:
        """`arrange` sees the encoded rows first, since its errors say more than later ones."""
        rows = int(self.arms.sum())
        if self.schema.roles.special.keys() & {"event", "instrument", "unit"}:
            cells = False  # no mean of the outcome can stand for such rows
        automatic = cells == "auto" and rows >= max(COLLAPSE_FROM, 2 * self.least_cells)
        study = self._gather(split, cells is True or automatic, runner)
        if automatic and rows / 2 < len(study) < rows:
            study = self._gather(split, False, runner)
        study = arrange(replace(study, about=_describe(self.schema), layout=self.schema.layout))
        study = with_fixed_effect(_without_idle_columns(study))
        if study.clustered:
            return split.by_cluster(study)
        if study.uptake is not None:  # its arms are now the instrument's
            return split.by_row(study, (0, 0), tuple(np.bincount(study.arm).tolist()))
        return study

    def _gather(self, split: Split, cells: bool, runner: Runner) -> Study:
        widths = {v.name: max(1, len(v.levels) - 1) for v in self.schema.variables}
        width = sum(1 if name == self.schema.roles.cluster else n for name, n in widths.items())
        require_memory(self.least_cells if cells else int(self.arms.sum()), width)
        before, totals = self.arms.cumsum(axis=0) - self.arms, tuple(self.arms.sum(axis=0).tolist())
        filled = np.flatnonzero(self.arms.sum(axis=1)).tolist()
        parts: list[Study] = []
        for start in range(0, len(filled), PARTITIONS_AT_ONCE):
            tasks = {
                i: partial(_reduce, self.schema, split, cells, tuple(before[i]), totals)
                for i in filled[start : start + PARTITIONS_AT_ONCE]
            }
            parts += self.source.map(tasks, self.schema.roles.columns, runner)  # type: ignore[arg-type]
            if cells and len(parts) > 1:
                parts = [collapse(concatenate(parts))]
            require_memory(sum(len(part) for part in parts), width)
        return concatenate(parts)


def _reduce(
    schema: Schema, split: Split, cells: bool, before: tuple, totals: tuple, frame: pd.DataFrame
) -> Study:
    study = _encode(schema, complete_rows(frame, schema.roles)[0])
    if schema.clusters is None:  # clusters are split later, when all of each has been seen
        study = split.by_row(study, before, totals)
    return collapse(study) if cells else study


def _encode(schema: Schema, frame: pd.DataFrame) -> Study:
    roles, rows = schema.roles, len(frame)

    def numbers(role: str, default: float) -> np.ndarray:
        if role in roles.special:
            return as_numbers(column_of(frame, roles.special[role]))
        return np.full(rows, default)

    x = np.empty((rows, len(schema.variables)), order="F")
    for j, variable in enumerate(schema.variables):
        x[:, j] = variable.encode(column_of(frame, variable.name))
    cluster = np.full(rows, -1)
    if schema.clusters is not None:
        cluster = schema.clusters.encode(column_of(frame, roles.cluster)).astype(np.int64)
    if roles.pseudo_outcome is not None:
        outcome = numbers("pseudo_outcome", np.nan)
    elif roles.event is not None:
        outcome = np.minimum(numbers("outcome", np.nan), roles.horizon or np.inf)
    elif schema.event is not None:
        outcome = _is_one_of(column_of(frame, roles.outcome), schema.event)
    else:
        outcome = numbers("outcome", np.nan) / numbers("exposure", 1.0)
    own = _by_kind(schema, frame)
    if roles.adjust:
        outcome = outcome.copy()
        outcome[own["response"] == 0] = 0
    known = _for_each_arm(schema, frame, "propensity")
    return Study(
        _describe(schema),
        x=x,
        treatment=_treatment(schema, column_of(frame, roles.treatment)),
        outcome=outcome,
        spread=np.zeros(rows),
        count=np.ones(rows),
        weight=numbers("weights", 1.0),
        exposure=numbers("exposure", 1.0),
        propensity=known[:, 0] if known.shape[1] == 1 else np.full(rows, np.nan),
        cluster=cluster,
        discovery=np.zeros(rows, bool),
        fold=np.zeros(rows, np.int8),
        time=None if roles.event is None else numbers("outcome", np.nan),
        event=None
        if roles.event is None
        else _is_one_of(column_of(frame, roles.event), schema.event or []),
        chances=known if known.shape[1] > 1 else None,
        cost=None if roles.cost is None else _for_each_arm(schema, frame, "cost"),
        **own,
    )


def _by_kind(schema: Schema, frame: pd.DataFrame) -> dict[str, Any]:
    roles = schema.roles
    if roles.adjust:
        return {"response": 1.0 * ~gaps_in(column_of(frame, roles.outcome))}
    if roles.instrument is not None:  # its kind of study swaps this with the treatment
        return {"uptake": _is_one_of(column_of(frame, roles.instrument), schema.offered)}
    layout = zip(("unit", "period"), schema.layout or (), strict=False)
    return {name: variable.encode(column_of(frame, variable.name)) for name, variable in layout}


def _treatment(schema: Schema, column: pd.Series) -> np.ndarray:
    if not schema.arms:
        return as_numbers(column)
    codes, labels = factorize(column)
    arm_of = {text: float(arm) for arm, own in enumerate(schema.arms) for text in own}
    return np.array([arm_of[text] for text in labels])[codes]


def _for_each_arm(schema: Schema, frame: pd.DataFrame, role: str) -> np.ndarray:
    """Rows × the arms but the control; with no columns if the role was not given."""
    given = [] if getattr(schema.roles, role) is None else by_arm(schema.roles, role, schema.arms)
    values = np.empty((len(frame), len(given)))
    for j, each in enumerate(given):
        number = isinstance(each, NUMBERS[role])
        values[:, j] = each if number else as_numbers(column_of(frame, each))
    return values


def _describe(schema: Schema) -> Description:
    clusters = schema.clusters.levels if schema.clusters else ()
    variables, treated = tuple(schema.variables), " or ".join(chain(*schema.arms[1:]))
    several = schema.roles.control is not None
    return Description(
        schema.roles,
        variables,
        schema.family,
        treated,
        clusters,
        tuple(schema.notices),
        text_clusters=schema.text_clusters,
        arms=tuple(own[0] for own in schema.arms) if several else (),
    )


def _is_one_of(column: pd.Series, wanted: list[str]) -> np.ndarray:
    codes, labels = factorize(column)
    return np.array([*(float(text in wanted) for text in labels), 0])[codes]


def _arm_sizes(part: Profile, schema: Schema) -> list[int]:
    return [sum(part.arms[text] for text in own) for own in schema.arms] or [part.rows]


def _without_idle_columns(study: Study) -> Study:
    about = study.about
    idle = idle_columns(list(about.variables), study.x, about.roles.modifiers)
    return study.without(
        {
            j: f"Column {about.variables[j].name!r} {reason} and was set aside."
            for j, reason in sorted(idle.items())
        }
    )
