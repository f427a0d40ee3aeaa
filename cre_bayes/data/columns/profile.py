"""The first pass over a table: what each column holds, in summaries that merge."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import MAX_LEVELS
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.joined import with_joined
from cre_bayes.data.variables import (
    VALUE_CODES,
    VariableKind,
    as_numbers,
    factorize,
    kind_of,
    label,
    merge_orders,
    refuse_infinite,
)

EXTREMES = 8  # distinct values at each end of the outcome, among which codes are looked for


@dataclass(frozen=True)
class ColumnProfile:
    name: Hashable
    kind: VariableKind
    observed: int
    distinct: int  # summed over partitions, so an upper bound
    labels: dict[str, None]  # in order; complete unless there are more than are worth keeping
    declared: bool = False  # as categorical
    low: float = np.inf
    high: float = -np.inf
    whole: bool = True
    least_distinct: int = 0  # the most numbers in any one partition

    @property
    def is_text(self) -> bool:
        return self.kind == "category" and not self.declared

    @property
    def counts(self) -> bool:
        """Whether it holds only whole numbers from 0."""
        return self.kind == "number" and self.whole and self.low >= 0

    def merge(self, other: "ColumnProfile") -> "ColumnProfile":
        if not (self.observed and other.observed):
            return self if self.observed else other
        if self.kind != other.kind:
            raise DataError(
                f"Column {self.name!r} is of type {self.kind} in some partitions and {other.kind} "
                "in others. Give it one type throughout."
            )
        return ColumnProfile(
            self.name,
            self.kind,
            self.observed + other.observed,
            self.distinct + other.distinct,
            self.labels | other.labels,
            self.declared,
            min(self.low, other.low),
            max(self.high, other.high),
            self.whole and other.whole,
            max(self.least_distinct, other.least_distinct),
        )


@dataclass(frozen=True)
class Profile:
    rows: int  # those that have every special role
    incomplete: int
    missing: Counter[str]  # by role
    arms: Counter[str]  # by treatment label
    events: Counter[str]  # by the label of the event column
    clusters: set[str]  # every label, however many
    extremes: Counter[float]  # the rows at the outcome's lowest and highest values
    columns: dict[Hashable, ColumnProfile]
    value_codes: dict[Hashable, dict[str, str]]

    def describe_gaps(self, roles: Roles) -> str:
        return ", ".join(
            f"{count:,} in the {role} column {roles.special[role]!r}"
            for role, count in self.missing.items()
        )


def complete_rows(frame: pd.DataFrame, roles: Roles) -> tuple[pd.DataFrame, Counter[str]]:
    gaps = {role: gaps_in(column_of(frame, name)) for role, name in roles.special.items()}
    if roles.adjust:
        del gaps["outcome"]
    incomplete = np.logical_or.reduce(list(gaps.values()))
    counts = Counter({role: int(gap.sum()) for role, gap in gaps.items()})
    return (frame[~incomplete] if incomplete.any() else frame), counts


def analysed_index(frame: pd.DataFrame, roles: Roles) -> pd.Index:
    """Return the labels of the rows that a fit takes, each as often as it is counted."""
    rows = complete_rows(with_joined(frame, roles.cluster_parts), roles)[0]
    if roles.counts is None:
        return rows.index
    return rows.index.repeat(as_numbers(column_of(rows, roles.counts)).astype(int))


def profile_partition(roles: Roles, has_arms: bool, partition: pd.DataFrame) -> Profile:
    frame, missing = complete_rows(partition, roles)
    for name in set(roles.cluster_parts or ()).intersection(roles.columns):
        if kind_of(column_of(frame, name)) == "number":  # a school's number is only its label
            frame = frame.astype({name: "category"})
    return Profile(
        rows=len(frame),
        incomplete=len(partition) - len(frame),
        missing=missing,
        arms=_count(column_of(frame, roles.treatment)) if has_arms else Counter(),
        events=Counter() if roles.event is None else _count(column_of(frame, roles.event)),
        clusters=set() if roles.cluster is None else set(_count(column_of(frame, roles.cluster))),
        extremes=_extremes(column_of(frame, roles.outcome)),
        columns={name: _profile_column(name, column_of(frame, name)) for name in roles.columns},
        value_codes=partition.attrs.get(VALUE_CODES, {}),
    )


def merge_profiles(parts: list[Profile]) -> Profile:
    return Profile(
        sum(part.rows for part in parts),
        sum(part.incomplete for part in parts),
        sum((part.missing for part in parts), Counter()),
        sum((part.arms for part in parts), Counter()),
        sum((part.events for part in parts), Counter()),
        set().union(*(part.clusters for part in parts)),
        sum((part.extremes for part in parts), Counter()),
        {name: _merge([part.columns[name] for part in parts]) for name in parts[0].columns},
        parts[0].value_codes,
    )


def _count(column: pd.Series) -> Counter[str]:
    codes, labels = factorize(column)
    counts: Counter[str] = Counter()
    for found, count in zip(labels, np.bincount(codes, minlength=len(labels)), strict=True):
        counts[found] += int(count)
    return counts


def _extremes(column: pd.Series) -> Counter[float]:
    if kind_of(column) != "number":
        return Counter()
    numbers = as_numbers(column)
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    rank = np.arange(len(values))
    ends = np.minimum(rank, rank[::-1]) < EXTREMES
    return Counter(dict(zip(values[ends].tolist(), counts[ends].tolist(), strict=True)))


def _merge(parts: list[ColumnProfile]) -> ColumnProfile:
    merged = reduce(ColumnProfile.merge, parts)
    if merged.kind != "ordered":
        return merged
    orders = [list(part.labels) for part in parts if part.kind == "ordered"]
    return replace(merged, labels=dict.fromkeys(merge_orders(merged.name, orders)))


def gaps_in(column: pd.Series) -> np.ndarray:
    # Arrow and nullable floats can hold a NaN that they do not count as missing.
    return np.isnan(as_numbers(column)) if column.dtype.kind == "f" else column.isna().to_numpy()


def _profile_column(name: Hashable, column: pd.Series) -> ColumnProfile:
    kind = kind_of(column)
    if kind in ("category", "ordered"):
        codes, labels = factorize(column)
        distinct = len(labels)
        if kind == "ordered":
            labels = [label(level) for level in np.asarray(column.cat.categories)]
        declared = isinstance(column.dtype, pd.CategoricalDtype)
        kept = dict.fromkeys(labels if kind == "ordered" else labels[: MAX_LEVELS + 1])
        return ColumnProfile(name, kind, int((codes >= 0).sum()), distinct, kept, declared)
    numbers = as_numbers(column, dates=kind == "date")
    values = pd.unique(numbers)
    values = values[~np.isnan(values)]
    refuse_infinite(name, values)
    few = factorize(column)[1] if len(values) <= 2 else [label(value) for value in values[:3]]
    return ColumnProfile(
        name,
        kind,
        int((~np.isnan(numbers)).sum()),
        len(values),
        dict.fromkeys(text for text in few if text != "nan"),
        low=values.min(initial=np.inf),
        high=values.max(initial=-np.inf),
        whole=bool((values % 1 == 0).all()),
        least_distinct=len(values),
    )
