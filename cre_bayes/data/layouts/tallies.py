"""A tally whose counts are given as survey weights or have no role, or that is no plain tally.

Among people, some who share their covariates and treatment also share their outcome. In a tally
none do, since they would be one row.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.data.layouts.rows import (
    FEWEST_PEOPLE,
    SURPRISE,
    Doubt,
    Rows,
    agreement,
    chance,
    words_in,
)
from cre_bayes.data.limits import MIN_ROWS

NAMES = {"n", "count", "counts", "freq", "frequency", "fweight"}
SUPPORTED = 1  # the surprise that will do beside such a name, or in a table too small to fit
CROWD = 5  # people in a typical row, who would not all have the same outcome
IN_STEP = 0.999  # as a correlation, which allows for rounding


def uncounted_tally(rows: Rows) -> Iterator[Doubt]:
    roles = rows.roles
    if roles.counts is not None:
        return
    weights = [] if roles.weights is None else [roles.weights]
    named = [name for name in rows.free if str(name).lower() in NAMES]
    for name in [*weights, *named] or _finest_of_a_grid(rows):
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


def _finest_of_a_grid(rows: Rows) -> list[Hashable]:
    """Return the column that has the most values, if the others only sort rows into few groups."""
    sample = rows.sample
    if sample.patterns(rows.outcomes).max() >= FEWEST_PEOPLE:
        return []
    names = sorted(
        (name for name in rows.free if not _numbers_rows(sample, name)), key=sample.distinct
    )
    others = [*names[:-1], *rows.roles.special.values()]
    return names[-1:] if max(map(sample.distinct, others)) < FEWEST_PEOPLE else []


def _numbers_rows(rows: Rows, name: Hashable) -> bool:
    if rows.distinct(name) < len(rows):
        return False
    numbers = rows.numbers(name)
    return numbers is None or bool(np.ptp(numbers) < 2 * len(rows))


def summarised_outcome(rows: Rows) -> Iterator[Doubt]:
    """Doubt counts beside each group's total or mean, in place of its people's outcomes."""
    roles = rows.roles
    if roles.counts is None or roles.event is not None:
        return
    counts = rows.sample.numbers(roles.counts)
    if counts is None or np.mean(counts >= CROWD) < 0.5 or rows.sample.distinct(roles.outcome) < 3:
        return
    groups = next(_tallied_by(rows, roles.counts))
    if _repeats(rows.sample, groups) or _repeats(rows, groups):
        return
    yield Doubt(
        roles.outcome,
        f"The outcome {roles.outcome!r} looks like a total or a mean: each group has one row. "
        f"All the people that {roles.counts!r} counts would be given that outcome. For events "
        "out of so many people, give each group two rows: outcome 1 with the number of events, "
        "and outcome 0 with the number of the rest. For means, pass the sizes as "
        + option("weights", roles.counts)
        + " instead.",
    )


def columns_of_the_tally(rows: Rows) -> Iterator[Doubt]:
    """Doubt a covariate such as a row's number or percentage, which gives its outcome away."""
    counts = rows.roles.counts
    if counts is None:
        return
    sample = rows.sample
    groups = next(_tallied_by(rows, counts))
    own = [
        name
        for name in rows.roles.covariates
        if name not in groups or _follows(sample, name, counts)
    ]
    groups = [name for name in groups if name not in own]
    if not own or not _is_tally(rows, counts, groups):
        return
    for name in own:
        same = agreement(sample.patterns(groups), sample.codes(name))
        if same.mean() < 0.5:
            yield Doubt(
                name,
                f"Column {name!r} seems to describe the tally's rows, and not its people: it "
                f"differs between rows that are otherwise alike but for {rows.roles.outcome!r}. "
                "To adjust for it would give the outcome away. Drop it, or leave it out of "
                + option("covariates")
                + ".",
            )


def _follows(rows: Rows, name: Hashable, counts: Hashable) -> bool:
    first, second = rows.numbers(name), rows.numbers(counts)
    if first is None or second is None or not (np.ptp(first) > 0 and np.ptp(second) > 0):
        return False
    return bool(np.corrcoef(first, second)[0, 1] > IN_STEP)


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
