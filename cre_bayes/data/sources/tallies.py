"""A tally as the table of its people, which is only ever built a partition at a time."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.limits import MAX_COUNTED, PARTITION_ROWS
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.variables import as_numbers


@dataclass(frozen=True)
class Repeated:
    tally: pd.DataFrame
    ends: np.ndarray  # how many people its rows stand for, up to and with each
    people: range

    def read(self, columns: list[Hashable]) -> pd.DataFrame:
        people = np.arange(self.people.start, self.people.stop)
        return self.tally.take(np.searchsorted(self.ends, people, side="right"))


def repeated(tallies: list[pd.DataFrame], name: Hashable) -> list[Repeated]:
    counts = [_counts(column_of(tally, name)) for tally in tallies]
    if (total := sum(each.sum() for each in counts)) > MAX_COUNTED:
        raise DataError(
            f"The counts column {name!r} adds up to {total:,.0f} people, and a fit takes "
            f"{MAX_COUNTED:,}. Check the column."
        )
    pieces = []
    for tally, own in zip(tallies, counts, strict=True):
        ends = own.astype(np.int64).cumsum()
        people = range(int(own.sum()))
        for start in range(0, max(len(people), 1), PARTITION_ROWS):
            pieces.append(Repeated(tally, ends, people[start : start + PARTITION_ROWS]))
    return pieces


def _counts(column: pd.Series) -> np.ndarray:
    # A row with no count is kept, to be refused or dropped as for any role that is missing.
    counts = np.nan_to_num(as_numbers(column), nan=1, posinf=np.inf)
    if (wrong := (counts < 0) | (counts != counts.round())).any():
        raise DataError(
            f"The counts column {column.name!r} must hold whole numbers from 0, but has "
            f"{counts[wrong][0]:g}. Correct it; or pass survey weights as "
            + option("weights")
            + "."
        )
    return counts
