"""From a table to a study: profile it, check it, then encode, split and collapse it."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from cre_bayes.data.cells import collapse
from cre_bayes.data.columns.covariates import idle_columns
from cre_bayes.data.columns.profile import Profile, complete_rows, merge_profiles, profile_partition
from cre_bayes.data.columns.roles import Roles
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
    arms: np.ndarray  # partitions × (control rows, treated rows)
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

    def study(self, split: Split, cells: bool | str, runner: Runner) -> Study:
        rows = int(self.arms.sum())
        automatic = cells == "auto" and rows >= max(COLLAPSE_FROM, 2 * self.least_cells)
        study = self._gather(split, cells is True or automatic, runner)
        if automatic and rows / 2 < len(study) < rows:
            study = self._gather(split, False, runner)
        study = replace(study, about=_describe(self.schema))
        study = with_fixed_effect(_without_idle_columns(study))
        return split.by_cluster(study) if study.clustered else study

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
    elif schema.event is not None:
        outcome = _is_one_of(column_of(frame, roles.outcome), schema.event)
    else:
        outcome = numbers("outcome", np.nan) / numbers("exposure", 1.0)
    return Study(
        _describe(schema),
        x=x,
        treatment=_is_one_of(column_of(frame, roles.treatment), schema.treated),
        outcome=outcome,
        spread=np.zeros(rows),
        count=np.ones(rows),
        weight=numbers("weights", 1.0),
        exposure=numbers("exposure", 1.0),
        propensity=numbers("propensity", roles.constant_propensity or np.nan),
        cluster=cluster,
        discovery=np.zeros(rows, bool),
        fold=np.zeros(rows, np.int8),
    )


def _describe(schema: Schema) -> Description:
    clusters = schema.clusters.levels if schema.clusters else ()
    variables, treated = tuple(schema.variables), " or ".join(schema.treated)
    return Description(
        schema.roles,
        variables,
        schema.family,
        treated,
        clusters,
        tuple(schema.notices),
        text_clusters=schema.text_clusters,
    )


def _is_one_of(column: pd.Series, wanted: list[str]) -> np.ndarray:
    codes, labels = factorize(column)
    return np.array([float(text in wanted) for text in labels])[codes]


def _arm_sizes(part: Profile, schema: Schema) -> tuple[int, int]:
    treated = sum(part.arms[text] for text in schema.treated)
    return part.rows - treated, treated


def _without_idle_columns(study: Study) -> Study:
    about = study.about
    idle = idle_columns(list(about.variables), study.x, about.roles.modifiers)
    return study.without(
        {
            j: f"Column {about.variables[j].name!r} {reason} and was set aside."
            for j, reason in sorted(idle.items())
        }
    )
