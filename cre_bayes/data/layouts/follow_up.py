"""Times at risk that do not start at 0: start-stop rows, and late entry."""

from collections.abc import Hashable, Iterator

import numpy as np
from scipy.stats import rankdata

from cre_bayes.data.layouts.rows import FEWEST_PEOPLE, SURPRISE, Doubt, Rows, words_in

NAMES = {"entry", "enter", "start", "tstart", "enrol", "enroll", "enrolment", "enrollment"}
NAMES |= {"baseline", "recruitment", "inclusion"}
LATER = {"pfs", "dfs", "rfs", "efs", "ttp", "progression", "relapse", "recurrence", "response"}
LATER |= {"last"}
NEARLY_ALL = 0.9
TYPOS = 0.02  # of the exits before entry that chance would give
TIES = 3  # times the rows with the next shortest follow-up, which rounding could not give
SLIGHT = 0.15  # as a rank correlation
CLEAR = 0.3
FEW_CENSORED = 10
UNREACHED = 0.2  # of the censored


def start_stop_rows(rows: Rows) -> Iterator[Doubt]:
    if rows.roles.event is None:
        return
    rows = rows.head
    time = rows.numbers(rows.roles.outcome)
    if time is None or rows.events is None:
        return
    for column, sign in _signs_of_intervals(rows, time, rows.events):
        yield Doubt(
            column,
            f"These look like start-stop rows, several for each person: {sign}. Each would be "
            "taken for a person who was followed from time 0. Keep one row for each person, with "
            "the last time and event, and the treatment and covariates of the first. If the "
            "treatment changes or events recur, use `coxph` with `Surv(start, stop, event)` in R, "
            "or lifelines' `CoxTimeVaryingFitter`.",
        )
        return


def _signs_of_intervals(
    rows: Rows, time: np.ndarray, event: np.ndarray
) -> Iterator[tuple[Hashable, str]]:
    people = {name: rows.codes(name) for name in rows.identifiers}
    orders = [np.arange(len(rows)), *(np.lexsort((time, each)) for each in people.values())]
    for name in rows.free:
        start = rows.numbers(name)
        if start is None or not np.isfinite(start).all():
            continue
        is_chained = np.mean(start <= time) > NEARLY_ALL and any(
            _is_chained(start[order], time[order]) for order in orders
        )
        # The outcome may be each row's length. Gaps between recurring events are fine.
        if is_chained or (event.mean() < 0.5 and _is_chained(start, start + time)):
            yield name, f"{name!r} takes up where the row before ended"
    for name, person in people.items():
        if _ends_with_event(person, time, event):
            yield name, f"an event comes only in the last row of each {name!r}"


def _is_chained(start: np.ndarray, stop: np.ndarray) -> bool:
    later = start[1:] > start.min()
    follows = np.isclose(start[1:], stop[:-1]) & (stop[1:] > stop[:-1])
    return bool(follows[later].sum() >= max(FEWEST_PEOPLE, NEARLY_ALL * later.sum()))


def _ends_with_event(person: np.ndarray, time: np.ndarray, event: np.ndarray) -> bool:
    """Say whether each event is alone at its person's last time. In true clusters, few are."""
    last = np.full(person.max() + 1, -np.inf)
    np.fmax.at(last, person, time)
    is_last = time == last[person]
    is_alone = is_last & (np.bincount(person, is_last)[person] == 1)
    sizes = np.bincount(person)[person]
    return bool(is_alone[event].all() and np.log(sizes[event]).sum() >= SURPRISE)


def late_entry(rows: Rows) -> Iterator[Doubt]:
    if rows.roles.event is None:
        return
    rows = rows.people
    outcome = rows.roles.outcome
    time = rows.numbers(outcome)
    if time is None or rows.events is None:
        return
    for name in rows.free:
        entry = rows.numbers(name)
        if entry is None or not _precedes_by_design(entry, time):
            continue
        if _starts_follow_up(entry, time, rows.events, name):
            yield Doubt(
                name,
                f"Column {name!r} looks like a time of late entry: {outcome!r} does not "
                "come before it, though their ranges overlap. Everyone would be counted as at risk "
                f"from time 0, which biases the effect. Take {outcome!r} less {name!r} as the "
                "outcome, for the time since entry. To keep this scale of time, use `coxph` with "
                "`Surv(entry, exit, event)` in R, or lifelines' `CoxPHFitter` with `entry_col`.",
            )


def _precedes_by_design(entry: np.ndarray, time: np.ndarray) -> bool:
    """Say whether no exit comes before its entry, though many would by chance."""
    known = np.isfinite(entry) & np.isfinite(time)
    early = np.count_nonzero(time < entry)
    if known.mean() < NEARLY_ALL or early > TYPOS * len(time):
        return False
    by_chance = np.searchsorted(np.sort(time[known]), entry[known]).sum() / known.sum()
    return bool(by_chance >= SURPRISE and early <= TYPOS * by_chance)


def _starts_follow_up(
    entry: np.ndarray, time: np.ndarray, event: np.ndarray, name: Hashable
) -> bool:
    """Tell a time of entry from the time of something that happens during follow-up."""
    is_cut_short = _is_cut_short(entry < time, event)
    known = time >= entry
    entry, time, event = entry[known], time[known], event[known]
    gaps, rows = np.unique((time - entry).astype(np.float32), return_counts=True)
    # A time to progression is the time of exit in all who had none.
    if len(gaps) < 2 or (gaps[0] == 0 and rows[0] > max(TIES * rows[1], TYPOS * len(time))):
        return False
    if words_in(name) & NAMES:
        return True
    if is_cut_short or _is_rounded_down(entry, time):
        return False
    # A time on treatment, or a number of visits, grows with the time that follows it.
    if _correlation(entry, time - entry) > SLIGHT:
        return False
    # Ages at entry lie far from 0, but times within follow-up start there.
    is_age = "age" in words_in(name) or bool(entry.min() > np.median(entry) / 2)
    is_named_later = bool(words_in(name) & LATER)
    if (~event).sum() < FEW_CENSORED:  # the values then say no more
        return is_age and not is_named_later
    if is_named_later and not is_age:
        return False
    # Those who enter later are censored later.
    return _correlation(entry[~event], time[~event]) > CLEAR


def _is_cut_short(reached: np.ndarray, event: np.ndarray) -> bool:
    """Say whether it is mostly the censored who never reach the time, as for a progression."""
    if event.all() or not event.any():
        return False
    return bool((~reached[~event]).mean() > max(UNREACHED, TIES * (~reached[event]).mean()))


def _is_rounded_down(entry: np.ndarray, time: np.ndarray) -> bool:
    """Say whether it only restates the time, as the years completed do."""
    return bool(entry.min() == 0 and (np.diff(entry[np.lexsort((entry, time))]) >= 0).all())


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    if not (np.ptp(first) and np.ptp(second)):
        return 0.0
    return float(np.corrcoef(rankdata(first), rankdata(second))[0, 1])
