"""An event column that marks the censored, or several kinds of event."""

from collections.abc import Hashable, Iterator

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.data.columns.arms import named_labels, yes_labels
from cre_bayes.data.layouts.rows import Doubt, Rows, words_in
from cre_bayes.data.variables import factorize, in_natural_order

NAMES = {"cens", "censor", "censored", "censoring", "censure", "censurado", "zensiert"}
NEGATIONS = {"not", "non", "un", "no"}
MOST_KINDS = 20
HEAP = 0.05  # of the rows, at the last time
MANY_ROWS = 10
MOST = 0.8  # of that heap, which holds the last period's events too if times are rounded
EARLY = 0.15  # of the rows
SOON = 1.25  # times the first time
EVEN = (0.1, 0.5)  # of the flags, in the first fifth of their span


def competing_risks(rows: Rows) -> Iterator[Doubt]:
    roles = rows.roles
    labels = list(in_natural_order(rows.profile.events))
    if not 2 < len(labels) <= MOST_KINDS or yes_labels(labels) is not None:
        return
    # CDISC numbers the reasons for censoring from 1.
    named = named_labels(rows.profile, roles.event, labels, roles.event_value)
    if _says_censored(roles.event) and named == ["0"]:
        return
    example = "0" if _says_censored(roles.event) else labels[1]
    yield Doubt(
        roles.event,
        f"The event column {roles.event!r} has the values {', '.join(map(repr, labels))}."
        " If several are events, they are competing risks, which are not handled. To count the "
        "others as censored would estimate the risk if they could not happen, which is too high. "
        "Use riskRegression's `ate` in R, or lifelines' `AalenJohansenFitter`; or recode the column"
        " as 1 for any event. If the others all mean censoring, or you want a cause-specific hazard"
        " ratio, the table is as meant, and needs the event's value, as in "
        + option("event_value", named[0] if named else example)
        + ".",
    )


def censoring_flag(rows: Rows) -> Iterator[Doubt]:
    roles = rows.roles
    if roles.event is None or roles.event_value is not None:
        return
    sample = rows.people
    time = sample.numbers(roles.outcome)
    event = sample.events
    if time is None or event is None:
        return
    codes, labels = factorize(sample.column(roles.event))
    known = np.isfinite(time) & (codes >= 0)
    time, event, codes = time[known], event[known], codes[known]
    if event.all() or not event.any():
        return
    marked, other = labels[codes[event][0]], labels[codes[~event][0]]
    if sign := _sign_of_reversal(time, event, roles.event, marked):
        yield Doubt(
            roles.event,
            f"The event column {roles.event!r} looks like a censoring flag, in which {marked} "
            f"means censored: {sign}. The effect would then be that on being censored. If {other} "
            "marks the event, pass " + option("event_value", other) + ".",
        )


def _sign_of_reversal(
    time: np.ndarray, event: np.ndarray, name: Hashable, marked: str
) -> str | None:
    if _ends_in_heap(time, event):
        return f"follow-up ends at {time.max():g}, where most who are left have that value"
    if _starts_abruptly(time, event):
        return f"many rows end before {time[event].min():g}, and none of them has that value"
    if (_says_censored(name) or _says_censored(marked)) and not _ends_in_heap(time, ~event):
        return "its name says so, and the times do not deny it"
    return None


def _ends_in_heap(time: np.ndarray, flag: np.ndarray) -> bool:
    """Say whether many rows end at the last time, mostly flagged, as when a study closes."""
    last = time == time.max()
    if last.all() or last.sum() < max(MANY_ROWS, HEAP * len(time)):
        return False
    return bool(flag[last].mean() > MOST and flag[~last].mean() < 0.5)


def _starts_abruptly(time: np.ndarray, flag: np.ndarray) -> bool:
    """Say whether flags start late and all at once, as censoring does after the least follow-up."""
    first = time[flag].min()
    early = time[time < first]
    if first <= 0 or len(early) < EARLY * len(time) or len(np.unique(early)) < MANY_ROWS:
        return False
    soon, later = np.histogram(np.unique(time[flag]), first * np.array([1, SOON, SOON**2]))[0]
    is_abrupt = soon >= max(MANY_ROWS, later / 2) and flag[time.argmax()]
    return bool(is_abrupt) and _is_spread_evenly(time, flag)


def _is_spread_evenly(time: np.ndarray, flag: np.ndarray) -> bool:
    """Say whether flags come steadily, as people were recruited.

    A steep hazard has fewer at first, and one that follows a latent period has more.
    """
    order = np.lexsort((~flag, time))
    left = np.cumprod(1 - flag[order] / np.arange(len(time), 0, -1))  # Kaplan and Meier's
    first = time[flag].min()
    fifth = np.searchsorted(time[order], first + (time.max() - first) / 5, side="right")
    return bool(EVEN[0] < 1 - left[fifth - 1] < EVEN[1])


def _says_censored(name: Hashable) -> bool:
    words = words_in(name)
    says_so = words & NAMES or any(word.endswith("cnsr") for word in words) or words == {"alive"}
    return bool(says_so) and not words & NEGATIONS
