"""The rows that the checks of a layout look at, and what several of them ask."""

import re
from collections.abc import Hashable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.events import event_labels
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.variables import as_numbers, is_one_of, kind_of

SURPRISE = 15  # minus the log of the probability that an ordinary table would look so
SAMPLE = 30_000  # of a million rows, this still holds 45 pairs if one row in 20 is a copy
MOST_OTHERS = 200  # columns that have no role, but may show the layout
FEWEST_PEOPLE = 20
MOST_ROWS_EACH = 200  # of one person


class Doubt(NamedTuple):
    column: Hashable  # that `as_meant` would name
    message: str  # the cause and the remedy


@dataclass(frozen=True)
class Rows:
    frame: pd.DataFrame
    names: list[Hashable]  # of the columns that were read
    roles: Roles
    profile: Profile  # of the whole table
    _codes: dict[Hashable, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, source: Source, roles: Roles, profile: Profile, runner: Runner) -> Self:
        used = roles.columns
        listed = pd.Series(source.columns, dtype=object).drop_duplicates(keep=False)
        others = [name for name in listed if name not in profile.columns][:MOST_OTHERS]
        try:
            frame = source.head([*used, *others], runner)
        except DataError:  # some Parquet files lack a column that the fit does not need
            frame, others = source.head(used, runner), []
        flat = [name for name in others if _is_flat(column_of(frame, name))]
        return cls(frame, [*used, *flat], roles, profile)

    def __len__(self) -> int:
        return len(self.frame)

    def take(self, positions: np.ndarray | slice) -> Self:
        return replace(self, frame=self.frame.iloc[positions])

    @cached_property
    def sample(self) -> Self:
        if len(self) <= SAMPLE:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), SAMPLE, replace=False)))

    @cached_property
    def people(self) -> Self:
        """A sample in which each row of a tally comes in proportion to its count."""
        if self.roles.counts is None:
            return self.sample
        ends = np.nan_to_num(as_numbers(self.column(self.roles.counts))).cumsum()
        chosen = np.linspace(0, ends[-1], int(min(ends[-1], SAMPLE)), endpoint=False)
        return self.take(np.searchsorted(ends, chosen, side="right"))

    @cached_property
    def head(self) -> Self:
        """The first rows, in which neighbours are still neighbours."""
        return self if len(self) <= SAMPLE else self.take(slice(SAMPLE))

    @cached_property
    def free(self) -> list[Hashable]:
        """The covariates, and the columns that the fit does not use."""
        taken = list(self.roles.special.values())
        return [name for name in self.names if name not in taken]

    @cached_property
    def outcomes(self) -> list[Hashable]:
        return [name for name in (self.roles.outcome, self.roles.event) if name is not None]

    @cached_property
    def labelling(self) -> list[Hashable]:
        """The columns that could name people or groups: they hold text or whole numbers."""
        cluster = [] if self.roles.cluster is None else [self.roles.cluster]
        return [name for name in [*cluster, *self.free] if self.sample.holds_labels(name)]

    @cached_property
    def identifiers(self) -> list[Hashable]:
        """Those that have enough values to name people, the cluster first and then the finest."""
        fewest = max(FEWEST_PEOPLE, len(self.sample) / MOST_ROWS_EACH)
        many = [name for name in self.labelling if self.sample.distinct(name) >= fewest]
        return sorted(many, key=lambda n: (n != self.roles.cluster, -self.sample.distinct(n)))

    @cached_property
    def events(self) -> np.ndarray | None:
        """Whether each row had the event, if that is clear."""
        with suppress(DataError):  # which the fit raises in its turn
            labels = event_labels(self.profile, self.roles, [])
            return is_one_of(self.column(self.roles.event), labels) == 1
        return None

    def column(self, name: Hashable) -> pd.Series:
        return column_of(self.frame, name)

    def numbers(self, name: Hashable) -> np.ndarray | None:
        column = self.column(name)
        if kind_of(column) != "number":
            return None
        values = as_numbers(column)
        return np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN

    def holds_labels(self, name: Hashable) -> bool:
        column = self.column(name)
        if column.dtype.kind != "f":
            return column.dtype.kind not in "Mm"
        values = as_numbers(column)
        values = values[~np.isnan(values)]
        return np.array_equal(values, values.round())

    def codes(self, name: Hashable) -> np.ndarray:
        """Number a column's values as they appear. To be missing is a value too."""
        if name not in self._codes:
            self._codes[name] = pd.factorize(self.column(name), use_na_sentinel=False)[0]
        return self._codes[name]

    def distinct(self, name: Hashable) -> int:
        return int(self.codes(name).max(initial=-1)) + 1

    def patterns(self, names: Iterable[Hashable]) -> np.ndarray:
        """Number the combinations of some columns' values, as they appear."""
        key = np.zeros(len(self), np.int64)
        for name in sorted(names, key=self.sample.distinct, reverse=True):
            key, found = pd.factorize(key * self.distinct(name) + self.codes(name))
            if len(found) == len(self):  # no further column could tell more rows apart
                break
        return key


def agreement(group: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return, for each group of several rows, the share of its pairs that have the same value."""
    sizes = np.bincount(group)
    several = sizes[group] > 1
    width = value.max(initial=0) + 1
    cells, alike = np.unique(group[several] * width + value[several], return_counts=True)
    agreeing = np.bincount(cells // width, alike * (alike - 1), len(sizes))
    return agreeing[sizes > 1] / (sizes * (sizes - 1))[sizes > 1]


def chance(value: np.ndarray) -> float:
    """Return the probability that two rows drawn at random have the same value."""
    return float(((np.bincount(value) / len(value)) ** 2).sum())


def words_in(name: Hashable) -> set[str]:
    """Split a name such as `logDays_2` into its words, in lower case."""
    return {word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", str(name))}


def _is_flat(column: pd.Series) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind in "biufMm"
    inferred = pd.api.types.infer_dtype(column, skipna=True)
    return inferred in ("string", "categorical", "integer", "floating", "boolean", "date")
