"""A tally whose counts are given as survey weights.

Among people, some who share their covariates and treatment also share their outcome. In a tally
none do, since they would be one row.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.data.layouts.rows import SURPRISE, Doubt, Rows, chance, words_in
from cre_bayes.data.limits import MIN_ROWS

NAMES = {"n", "count", "counts", "freq", "frequency", "fweight"}


def tally_as_weights(rows: Rows) -> Iterator[Doubt]:
    name = rows.roles.weights
    if name is None or rows.roles.counts is not None:
        return
    column = rows.profile.columns[name]
    if not column.counts or column.high <= 1:
        return
    if any(_is_tally(rows, names) for names in _tallied_by(rows)):
        yield Doubt(
            name,
            f"The weights {name!r} look like the counts of a tally: they are whole numbers, and no "
            f"two of the {len(rows):,} rows are alike. As survey weights they would count each row "
            "as one person, so the intervals would be far too wide. Pass "
            + option("counts", name)
            + " in their place.",
        )


def _tallied_by(rows: Rows) -> Iterator[list[Hashable]]:
    """Yield the columns that may have been tallied. A row's number or percentage is not one."""
    roles = rows.roles
    design = [
        name for name in roles.special.values() if name not in (roles.weights, *rows.outcomes)
    ]
    for names in (roles.covariates, rows.free):
        coarse = [name for name in names if 2 * rows.sample.distinct(name) <= len(rows.sample)]
        yield [*design, *coarse]


def _is_tally(rows: Rows, names: list[Hashable]) -> bool:
    if _repeats(rows.sample, [*names, *rows.outcomes]) or not _repeats(rows.sample, names):
        return False
    if _repeats(rows, [*names, *rows.outcomes]):
        return False
    outcome = rows.patterns(rows.outcomes)
    if 2 * outcome.max() >= len(rows):  # rows differ anyway, or hold the means of groups
        return False
    is_supported = bool(words_in(rows.roles.weights) & NAMES) or len(rows) < MIN_ROWS
    return is_supported or _repeats(rows, names) * -np.log1p(-chance(outcome)) >= SURPRISE


def _repeats(rows: Rows, names: list[Hashable]) -> int:
    return len(rows) - 1 - int(rows.patterns(names).max())
