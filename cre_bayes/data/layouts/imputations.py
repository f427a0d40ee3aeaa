"""Several imputations of one table, stacked.

They look like visits, but what was measured is the very same in every copy, and what was imputed
is nowhere near it.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from cre_bayes.data.layouts.rows import FEWEST_PEOPLE, MOST_ROWS_EACH, Doubt, Rows, words_in

NAMES = {"imp", "imputation", "imputations", "imputationnumber", "implicate", "mi", "mj"}
NEARLY_ALL = 0.9
MOST_PEOPLE = 2_000  # that are compared
MEASURED = 0.3  # of the people, at the least
MANY_VALUES = 10
TIMES_NEXT = 5  # by which no change is commoner than any one change


def stacked_imputations(rows: Rows) -> Iterator[Doubt]:
    for name in rows.labelling:
        for places in _lined_up(rows, name):
            copies = places.shape[1]
            own = rows.take(places[:: 1 + len(places) // MOST_PEOPLE].ravel())
            if _steady(own, rows.roles.treatment, copies).mean() < NEARLY_ALL:
                continue
            number = _copy_number(own, copies)
            is_named = number is not None and bool(words_in(number) & NAMES)
            if is_named or _holds_imputed_values(own, copies):
                column = rows.roles.outcome if number is None else number
                yield Doubt(column, _message(number, *places.shape))
                return


def _lined_up(rows: Rows, name: Hashable) -> Iterator[np.ndarray]:
    """Yield the rows' positions as people × copies, if a column could number either."""
    # Most columns are ruled out by how many rows share the last row's value.
    column = rows.column(name)
    size = int(column.eq(column.iloc[-1]).sum())
    if size < 2 or (size > MOST_ROWS_EACH and len(rows) % size):
        return
    codes = rows.codes(name)
    sizes = np.bincount(codes)
    size = int(np.bincount(sizes).argmax())
    usual = np.flatnonzero(sizes[codes] == size)
    if len(usual) < NEARLY_ALL * len(rows):
        return
    places = usual[np.argsort(codes[usual], kind="stable")].reshape(-1, size)
    for each in (places, places.T):
        if len(each) >= FEWEST_PEOPLE and 2 <= each.shape[1] <= MOST_ROWS_EACH:
            yield each


def _steady(rows: Rows, name: Hashable, copies: int) -> np.ndarray:
    """Say of each person whether a column is the same in every copy."""
    return np.ptp(rows.codes(name).reshape(-1, copies), axis=1) == 0


def _copy_number(rows: Rows, copies: int) -> Hashable | None:
    """Return the column in which each person has each value once."""
    for name in rows.free:
        codes = np.sort(rows.codes(name).reshape(-1, copies))
        if (codes == np.arange(copies)).all():
            return name
    return None


def _holds_imputed_values(rows: Rows, copies: int) -> bool:
    outcome = rows.roles.outcome
    # An outcome that changes from copy to copy for everyone was measured at visits.
    is_whole = _steady(rows, outcome, copies).all()
    names = rows.roles.covariates if is_whole else [outcome]
    return copies > 2 and any(_is_partly_imputed(rows, name, copies) for name in names)


def _is_partly_imputed(rows: Rows, name: Hashable, copies: int) -> bool:
    numbers = rows.numbers(name)
    if numbers is None:
        return False
    values = numbers.reshape(-1, copies)
    change = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    _, measured = np.unique(values[change == 0, -1], return_counts=True)
    _, changed = np.unique(change[change > 0].astype(np.float32), return_counts=True)
    if len(measured) < MANY_VALUES or len(changed) < MANY_VALUES:
        return False
    steady = measured.sum() - measured.max()  # the commonest may be a floor, such as no cost
    return bool(steady >= max(MEASURED * len(values), TIMES_NEXT * int(changed.max())))


def _message(number: Hashable | None, people: int, copies: int) -> str:
    numbered = "" if number is None else f", numbered by {number!r}"
    how = "" if number is None else f", as `fit_by` does with by={number!r}"
    return (
        f"The table seems to stack {copies} imputations of {people:,} people{numbered}. Fitted as "
        "one, its intervals are too narrow, even with a cluster. Fit each imputation apart"
        f"{how}, and pool the estimates by Rubin's rules. Or fit the table as it was before "
        "imputation: covariates may have gaps, and `drop_missing` can adjust for missing outcomes."
    )
