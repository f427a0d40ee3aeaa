"""Cluster labels that are used again in each school or site, and so merge different clusters."""

from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import option
from cre_bayes.data.layouts.rows import SURPRISE, Doubt, Rows, agreement, chance, words_in
from cre_bayes.data.limits import MIN_CLUSTERS
from cre_bayes.data.variables import factorize, in_natural_order

PLACES = {"school", "site", "centre", "center", "clinic", "hospital", "practice", "village"}
PLACES |= {"district", "region", "country", "study", "trial", "stratum", "strata"}
PLACES |= {f"{word}id" for word in PLACES}
ROOMS = {"class", "classroom", "teacher", "ward", "household", "family", "litter", "cage"}
PERIODS = {"period", "step", "time", "wave", "visit", "day", "week", "month", "quarter", "year"}
NEARLY_ALL = 0.9
FEWEST_PLACES = 5
REUSED = 1.5  # the places of an average label, at the least
MOST_PAIRS = 10**6


def reused_labels(rows: Rows) -> Iterator[Doubt]:
    roles = rows.roles
    if roles.cluster is None:
        return
    parts = roles.cluster_parts or [roles.cluster]
    sample = rows.sample
    for name in rows.labelling:
        if name in (roles.cluster, *parts) or words_in(name) & PERIODS:
            continue
        if sign := _sign_of_reuse(sample, name):
            cluster = name if _share_of_one_arm(sample, name) > NEARLY_ALL else [name, *parts]
            yield Doubt(
                parts[-1],
                f"The labels of the cluster {roles.cluster!r} seem to be reused in each {name!r}: "
                f"{sign}. Different clusters would be taken for one, and the intervals would be "
                "wrong. Pass " + option("cluster", cluster) + ".",
            )


def _sign_of_reuse(rows: Rows, name: Hashable) -> str | None:
    cluster = rows.roles.cluster
    places = rows.distinct(name)
    if not 1 < places <= len(rows) / 2:
        return None
    pairs = rows.patterns([name, cluster]).max() + 1
    if pairs < REUSED * max(places, rows.distinct(cluster)):  # one lies within the other
        return None
    if _is_assigned_by_pair(rows, name) and _may_be_outer(rows, name):
        return f"{rows.roles.treatment!r} is the same within each pair of the two"
    if places < FEWEST_PLACES:
        return None
    if _is_numbered_within(rows, name):
        return "each has the first few labels, and none of the rest"
    is_everywhere = pairs > NEARLY_ALL * places * rows.distinct(cluster)
    if is_everywhere and _is_place(name) and words_in(cluster) & ROOMS:
        return "each has the same labels"
    return None


def _is_assigned_by_pair(rows: Rows, name: Hashable) -> bool:
    cluster = rows.roles.cluster
    if (
        _share_of_one_arm(rows, name, cluster) < NEARLY_ALL
        or _share_of_one_arm(rows, cluster) > 0.5
    ):
        return False
    repeats = len(rows) - rows.patterns([name, cluster]).max() - 1
    if repeats * -np.log(chance(rows.codes(rows.roles.treatment))) < SURPRISE:
        return False
    # A column that settles the treatment alone may only restate it, as a dose does.
    return _share_of_one_arm(rows, name) < NEARLY_ALL or _is_place(name)


def _share_of_one_arm(rows: Rows, *names: Hashable) -> float:
    """Return the share of some columns' groups in which the treatment never varies."""
    same = agreement(rows.patterns(names), rows.codes(rows.roles.treatment))
    return np.count_nonzero(same == 1) / max(len(same), 1)


def _may_be_outer(rows: Rows, name: Hashable) -> bool:
    """Rule out enough true clusters that are treated by grade or by period, which look the same."""
    cluster = rows.roles.cluster
    labels = rows.distinct(cluster)
    if labels < MIN_CLUSTERS or _is_place(name):
        return True
    return rows.distinct(name) > 2 * labels and not _is_place(cluster)


def _is_place(name: Hashable) -> bool:
    return bool(words_in(name) & PLACES)


def _is_numbered_within(rows: Rows, name: Hashable) -> bool:
    """Say whether each place has the labels from the first to a last of its own."""
    cluster = rows.roles.cluster
    if rows.distinct(name) * rows.distinct(cluster) > MOST_PAIRS:
        return False
    place = _ranks(rows.column(name))
    label = _ranks(rows.column(cluster))
    known = (place >= 0) & (label >= 0)
    sizes = np.zeros((place.max() + 1, label.max() + 1))
    np.add.at(sizes, (place[known], label[known]), 1)
    present = sizes > 0
    if (present[:, 1:] > present[:, :-1]).any() or not known.any():
        return False
    steps = np.diff(present.sum(axis=1))
    if (steps >= 0).all() or (steps <= 0).all():  # sites that opened or closed in turn
        return False
    expected = np.outer(sizes.sum(axis=1), sizes.sum(axis=0)) / sizes.sum()
    return bool(expected[~present].sum() >= 2 * SURPRISE)


def _ranks(column: pd.Series) -> np.ndarray:
    codes, labels = factorize(column)
    rank = {text: i for i, text in enumerate(in_natural_order(labels))}
    return np.array([*map(rank.get, labels), -1])[codes]
