"""A tally whose counts are given as survey weights, or have no role.

Among people, some who share their covariates and treatment also share their outcome. In a tally
none do, since they would be one row.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.data.layouts.rows import SURPRISE, Doubt, Rows, chance, words_in
from cre_bayes.data.limits import MIN_ROWS

NAMES = {"n", "count", "counts", "freq", "frequency", "fweight"}
SUPPORTED = 1  # the surprise that will do beside such a name, or in a table too small to fit


def uncounted_tally(rows: Rows) -> Iterator[Doubt]:
    roles = rows.roles
    if roles.counts is not None:
        return
    weights = [] if roles.weights is None else [roles.weights]
    named = [name for name in rows.free if str(name).lower() in NAMES]
    for name in [*weights, *named]:
        if _holds_counts(rows, name) and any(
            _is_tally(rows, name, names) for names in _tallied_by(rows, name)
        ):
            place = ", in place of " + option("weights") if name in weights else ""
            yield Doubt(
                name,
                f"Column {name!r} looks like the counts of a tally: it holds whole numbers, and no "
                f"two of the {len(rows):,} rows are otherwise alike. Each row would be taken for "
                "one person, so the intervals would be far too wide. Pass "
                + option("counts", name)
                + place
                + ".",
            )


def _holds_counts(rows: Rows, name: Hashable) -> bool:
    numbers = rows.sample.numbers(name)
    if numbers is None or not rows.sample.holds_labels(name):
        return False
    return bool((numbers > 1).any() and not (numbers < 0).any())


def _tallied_by(rows: Rows, counts: Hashable) -> Iterator[list[Hashable]]:
    """Yield the columns that may have been tallied. A row's number or percentage is not one."""
    design = [name for name in rows.roles.special.values() if name not in rows.outcomes]
    for names in (rows.roles.covariates, rows.free):
        coarse = [name for name in names if 2 * rows.sample.distinct(name) <= len(rows.sample)]
        yield [name for name in [*design, *coarse] if name != counts]


def _is_tally(rows: Rows, counts: Hashable, names: list[Hashable]) -> bool:
    if _repeats(rows.sample, [*names, *rows.outcomes]) or not _repeats(rows.sample, names):
        return False
    if _repeats(rows, [*names, *rows.outcomes]):
        return False
    outcome = rows.patterns(rows.outcomes)
    # Rows differ anyway in an outcome of many values, which may also be the means of groups.
    if not 0 < 2 * outcome.max() < len(rows):
        return False
    is_named = counts == rows.roles.weights and bool(words_in(counts) & NAMES)
    surprise = _repeats(rows, names) * -np.log1p(-chance(outcome))
    return surprise >= (SUPPORTED if is_named or len(rows) < MIN_ROWS else SURPRISE)


def _repeats(rows: Rows, names: list[Hashable]) -> int:
    return len(rows) - 1 - int(rows.patterns(names).max())
