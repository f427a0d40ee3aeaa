"""Any input as a list of partitions, so that one pipeline serves small and large tables."""

import os
import sys
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.limits import PARTITION_ROWS
from cre_bayes.data.sources.frames import as_frame, column_of
from cre_bayes.data.sources.joined import joined, with_joined
from cre_bayes.data.sources.parquet import list_pieces
from cre_bayes.data.sources.tallies import repeated
from cre_bayes.data.variables import factorize, label


@dataclass(frozen=True)
class Source:
    """Partitions are frames, pieces of Parquet files or of a tally, or Dask delayed frames."""

    columns: list[Hashable]
    partitions: list[Any]
    only: tuple[Hashable, str] | None = None  # keep the rows where this column has this label
    parts: Sequence[Hashable] = ()  # the columns whose labels are joined into a further one

    @classmethod
    def of(cls, data: Any) -> "Source":
        if isinstance(data, Source):
            return data
        if isinstance(data, str | os.PathLike):
            return cls(*list_pieces(Path(data)))
        if "dask.dataframe" in sys.modules and hasattr(data, "to_delayed"):
            return cls(list(data.columns), list(data.to_delayed()))
        frame = as_frame(data)
        starts = range(0, max(len(frame), 1), PARTITION_ROWS)
        return cls(list(frame.columns), [frame.iloc[i : i + PARTITION_ROWS] for i in starts])

    def where(self, name: Hashable, level: str) -> "Source":
        """Keep the rows with one level of a column.

        That column is then constant, so it is hidden.
        """
        columns = [column for column in self.columns if column != name]
        kept = [part for part in self.partitions if not _rules_out(part, name, level)]
        return replace(self, columns=columns, partitions=kept, only=(name, level))

    def joining(self, parts: Sequence[Hashable] | None) -> "Source":
        """Add a column that has a label for each combination of some others."""
        if not parts:
            return self
        columns = [column for column in self.columns if column != joined(parts)]
        return replace(self, columns=[*columns, joined(parts)], parts=parts)

    def repeating(
        self, counts: Hashable | None, columns: Sequence[Hashable], runner: Runner
    ) -> "Source":
        """Repeat each row of some columns by its count."""
        if counts is None:
            return self
        tallies = self.map_all(_unchanged, columns, runner)
        return Source(list(columns), repeated(tallies, counts))

    def map(
        self,
        tasks: dict[int, Callable[[pd.DataFrame], Any]],
        columns: Sequence[Hashable],
        runner: Runner,
    ) -> list[Any]:
        """Run each task on the partition that has its number."""
        wanted = [*columns, self.only[0]] if self.only else list(columns)
        if self.parts:
            stored = [name for name in wanted if name != joined(self.parts)]
            wanted = list(dict.fromkeys([*stored, *self.parts]))
        visit = partial(_visit, wanted, self.only, self.parts)
        work = [(task, self.partitions[i]) for i, task in tasks.items()]
        if isinstance(self.partitions[0], pd.DataFrame):
            return runner.local().map(visit, work, "Reading")
        if hasattr(self.partitions[0], "dask"):
            import dask

            lazy = [dask.delayed(partial(_visit_frame, visit, task))(part) for task, part in work]
            return list(dask.compute(*lazy))
        return runner.map(visit, work, "Reading")

    def gathered(self, columns: Sequence[Hashable], runner: Runner) -> pd.DataFrame:
        """Return one table in memory that has at least these columns."""
        parts = self.map_all(_unchanged, columns, runner)
        return parts[0] if len(parts) == 1 else pd.concat(parts)

    def head(self, columns: Sequence[Hashable], runner: Runner) -> pd.DataFrame:
        """Return the first partitions as one table, of about as many rows as the largest may be."""
        parts: list[pd.DataFrame] = []
        rows = 0
        while rows < PARTITION_ROWS / 2 and len(parts) < len(self.partitions):
            # Doubling keeps the rounds few, where there are many small files.
            following = range(len(self.partitions))[len(parts) : 2 * len(parts) + 1]
            parts += self.map(dict.fromkeys(following, _unchanged), columns, runner)
            rows = sum(map(len, parts))
        return parts[0] if len(parts) == 1 else pd.concat(parts)

    def map_all(
        self, task: Callable[[pd.DataFrame], Any], columns: Sequence[Hashable], runner: Runner
    ) -> list[Any]:
        return self.map(dict.fromkeys(range(len(self.partitions)), task), columns, runner)


def _unchanged(frame: pd.DataFrame) -> pd.DataFrame:
    return frame


def _rules_out(partition: Any, name: Hashable, level: str) -> bool:
    """Say whether a Parquet piece lies in the folder of another level."""
    constants = partition.constants if hasattr(type(partition), "read") else {}
    return name in constants and label(constants[name]) != level


def _visit_frame(visit: Callable[[tuple], Any], task: Callable, frame: pd.DataFrame) -> Any:
    return visit((task, frame))


def _visit(
    columns: list[Hashable], only: tuple[Hashable, str] | None, parts: Sequence, work: tuple
) -> Any:
    task, partition = work
    frame = partition if isinstance(partition, pd.DataFrame) else partition.read(columns)
    if only:
        codes, labels = factorize(column_of(frame, only[0]))
        frame = frame[np.array([*(found == only[1] for found in labels), False])[codes]]
    return task(with_joined(frame, parts))
