"""From a table to a study: profile it, check it, then encode, split and collapse it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from cre_bayes._utils.parallel import Runner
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
from cre_bayes.data.layouts import check_layout
from cre_bayes.data.limits import MIN_CLUSTERS, require_memory
from cre_bayes.data.ranges import ranges_of
from cre_bayes.data.reader import Reader
from cre_bayes.data.schema import Schema, infer_schema
from cre_bayes.data.sites import with_sites
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split
from cre_bayes.data.study import Description, Study, concatenate
from cre_bayes.data.variables import Variable, as_numbers, factorize, is_one_of

COLLAPSE_FROM = 50_000  # rows; below this, time is no reason to approximate anything
PARTITIONS_AT_ONCE = 8


class Known(NamedTuple):
    """What an earlier study settled of the covariates."""

    variables: tuple[Variable, ...]  # to be encoded in the same way
    needed: tuple[Hashable, ...]  # by its rules


NO_KNOWN = Known((), ())


@dataclass(frozen=True)
class Table:
    """A source that has passed its checks, ready to be split any number of times."""

    source: Source
    reader: Reader
    schema: Schema
    arms: np.ndarray  # partitions × the rows of each arm
    least_cells: int  # the rows cannot collapse into fewer
    needed: tuple[Hashable, ...] = ()  # covariates that stay even if they are idle

    @classmethod
    def check(
        cls, source: Source, given: Roles, reader: Reader, runner: Runner, known: Known = NO_KNOWN
    ) -> "Table":
        roles = given.resolve(source.columns)
        as_kept = source.joining(roles.cluster_parts)
        source = as_kept.repeating(roles.counts, roles.columns, runner)
        source, reader = reader.opened(source, roles, runner)
        describe = partial(profile_partition, roles, reader.record.has_arms)
        parts = source.map_all(describe, roles.columns, runner)
        profile = merge_profiles(parts)
        check_layout(as_kept, roles, profile, runner)
        listed = []
        if given.covariates is not None:
            listed = roles.covariates
        elif given.modifiers is not None:
            listed = roles.modifiers
        schema = infer_schema(profile, roles, reader, listed, {v.name: v for v in known.variables})
        distinct = (profile.columns[variable.name].least_distinct for variable in schema.variables)
        arms = np.array([_arm_sizes(part, schema) for part in parts])
        return cls(source, reader, schema, arms, max(distinct, default=0), known.needed)

    def study(self, split: Split, cells: bool | str, runner: Runner) -> Study:
        """Encode the rows. `cells` is the setting `collapse`."""
        rows = int(self.arms.sum())
        clusters = self.schema.clusters
        # So few are split by row, once they are known to hold both arms.
        has_few_clusters = clusters is not None and len(clusters.levels) < MIN_CLUSTERS
        has_predictions = self.schema.roles.predictions is not None
        if has_few_clusters or has_predictions or not self.reader.collapses:
            cells = False
        automatic = cells == "auto" and rows >= max(COLLAPSE_FROM, 2 * self.least_cells)
        collapses = cells is True or automatic
        study = self._gather(split, collapses, runner)
        if automatic and rows / 2 < len(study):
            collapses = False
            study = study if len(study) == rows else self._gather(split, False, runner)
        # The kind of study sees the rows first, since its errors say more than later ones.
        study = self.reader.arranged(replace(study, about=_describe(self.schema)))
        study = with_sites(_without_idle_columns(study, self.needed))
        if collapses and clusters is not None and not study.clustered:  # few were left
            return self.study(split, False, runner)
        study = self.reader.with_fixed_effect(study)
        if not collapses:  # cells have had their halves and folds since before they were formed
            study = split.ordered(study)
        if not collapses and not study.clustered:
            sizes = np.bincount(study.arm).tolist()
            study = split.by_row(study, (0,) * len(sizes), tuple(sizes))
        dealt = replace(study.about, discovery_share=split.share, order=split.order)
        study = replace(study, about=replace(dealt, ranges=ranges_of(study)))
        return self.reader.split(study, split)

    def _gather(self, split: Split, cells: bool, runner: Runner) -> Study:
        widths = {v.name: max(1, len(v.levels) - 1) for v in self.schema.variables}
        width = sum(1 if name == self.schema.roles.cluster else n for name, n in widths.items())
        require_memory(self.least_cells if cells else int(self.arms.sum()), width)
        before = self.arms.cumsum(axis=0) - self.arms
        totals = tuple(self.arms.sum(axis=0).tolist())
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
    if (
        cells and schema.clusters is None
    ):  # clusters are split later, when all of each has been seen
        study = split.by_row(study, before, totals)
    return collapse(study) if cells else study


def _encode(schema: Schema, frame: pd.DataFrame) -> Study:
    roles = schema.roles
    rows = len(frame)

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
    elif schema.outcome.yes is not None:
        is_yes = is_one_of(column_of(frame, roles.outcome), schema.outcome.yes)
        outcome = is_yes / numbers("exposure", 1.0)
    else:
        outcome = numbers("outcome", np.nan) / numbers("exposure", 1.0)
    response = None
    if roles.adjust:
        response = np.where(gaps_in(column_of(frame, roles.outcome)), 0.0, 1.0)
        outcome = np.where(response > 0, outcome, 0.0)
    probabilities = np.full((rows, 1), np.nan)
    if roles.propensity is not None:
        probabilities = _for_each_arm(schema, frame, "propensity")
    return Study(
        _describe(schema),
        x=x,
        treatment=_treatment(schema, column_of(frame, roles.treatment)),
        outcome=outcome,
        spread=np.zeros(rows),
        count=np.ones(rows),
        weight=numbers("weights", 1.0),
        exposure=numbers("exposure", 1.0),
        probabilities=probabilities,
        cluster=cluster,
        discovery=np.zeros(rows, bool),
        fold=np.zeros(rows, np.int8),
        record=schema.encode_record(frame),
        cost=None if roles.cost is None else _for_each_arm(schema, frame, "cost"),
        response=response,
        predictions=None if roles.predictions is None else numbers("predictions", np.nan),
    )


def _treatment(schema: Schema, column: pd.Series) -> np.ndarray:
    if not schema.arms:
        return as_numbers(column)
    codes, labels = factorize(column)
    arm_of = {text: float(arm) for arm, own in enumerate(schema.arms) for text in own}
    return np.array([arm_of[text] for text in labels])[codes]


def _for_each_arm(schema: Schema, frame: pd.DataFrame, role: str) -> np.ndarray:
    """Return a role's values, as rows × the arms but the control."""
    given = by_arm(schema.roles, role, schema.arms)
    values = np.empty((len(frame), len(given)))
    for j, each in enumerate(given):
        number = isinstance(each, NUMBERS[role])
        values[:, j] = each if number else as_numbers(column_of(frame, each))
    return values


def _describe(schema: Schema) -> Description:
    clusters = schema.clusters.levels if schema.clusters else ()
    variables = tuple(schema.variables)
    treated = " or ".join(chain(*schema.arms[1:]))
    several = schema.roles.control is not None
    return Description(
        schema.roles,
        variables,
        schema.outcome.family,
        treated,
        clusters,
        tuple(schema.notices),
        text_clusters=schema.text_clusters,
        arms=tuple(own[0] for own in schema.arms) if several else (),
        untreated=schema.arms[0][0] if schema.arms else "",
    )


def _arm_sizes(part: Profile, schema: Schema) -> list[int]:
    if not schema.arms:
        return [part.rows]
    return [sum(part.arms[text] for text in own) for own in schema.arms]


def _without_idle_columns(study: Study, needed: tuple[Hashable, ...]) -> Study:
    about = study.about
    idle = idle_columns(list(about.variables), study.x, about.roles.modifiers)
    return study.without(
        {
            j: f"Column {about.variables[j].name!r} {reason} and was set aside."
            for j, reason in sorted(idle.items())
            if about.variables[j].name not in needed
        }
    )
