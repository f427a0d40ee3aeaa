"""People who have several rows, each with their one outcome, as a join leaves them.

Rows that agree by chance in their covariates and outcome still differ in their treatment, and
those that agree in their covariates and treatment still differ in their outcome. Copies do neither.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.data.layouts.rows import SURPRISE, Doubt, Rows, agreement, chance
from cre_bayes.data.limits import MIN_CLUSTERS

MATERIAL = 0.05  # of the rows: fewer copies narrow an interval by under 5%
NEARLY_ALWAYS = 0.75  # of the way from the agreement of chance to full agreement
NEARLY_ALL = 0.95
TIMES_CHANCE = 10  # which will do for an outcome that has many values
STEADY = 0.15  # of the way, between neighbours in the table
CROWDED = 0.7
MANY_VALUES = 50
HEAP = 0.02  # of the rows, at one of many values


def repeated_people(rows: Rows) -> Iterator[Doubt]:
    for key, identifier in _keys(rows):
        if not _are_copies(rows.sample, key, identifier is not None):
            continue
        copies = _uncounted_copies(rows, key)
        if copies >= MATERIAL * len(rows):
            yield Doubt(rows.roles.outcome, _message(rows, copies, identifier))
            return


def _keys(rows: Rows) -> Iterator[tuple[list[Hashable], Hashable | None]]:
    """Yield the columns that may tell people apart, and the ID if they are one."""
    sample = rows.sample
    for name in rows.identifiers:
        if _names_people(sample, name):
            yield [name], name
    # A join may bring columns that differ between the copies, such as the sample's number.
    covariates = [name for name in rows.roles.covariates if sample.distinct(name) < len(sample)]
    if covariates:
        yield covariates, None
    steady = [name for name in covariates if _is_steady(rows.head.codes(name))]
    if steady and steady != covariates:
        yield steady, None


def _names_people(rows: Rows, name: Hashable) -> bool:
    """Say whether a column alone settles the treatment and the outcome, as an ID does."""
    same = agreement(rows.codes(name), rows.patterns([rows.roles.treatment, *rows.outcomes]))
    return len(same) > 0 and bool(np.mean(same == 1) > NEARLY_ALL)


def _is_steady(codes: np.ndarray) -> bool:
    return _beyond(np.mean(codes[1:] == codes[:-1]), chance(codes), STEADY)


def _are_copies(rows: Rows, key: list[Hashable], is_id: bool) -> bool:
    treatment = rows.codes(rows.roles.treatment)
    outcome = rows.patterns(rows.outcomes)
    kept = ~_is_heaped(outcome)
    same_arm = agreement(rows.patterns([*key, *rows.outcomes])[kept], treatment[kept])
    if len(same_arm) * -np.log(chance(treatment)) < SURPRISE:
        return False
    if not _beyond(same_arm.mean(), chance(treatment), NEARLY_ALWAYS):
        return False
    same_outcome = agreement(rows.patterns([*key, rows.roles.treatment])[kept], outcome[kept])
    expected = chance(outcome[kept])
    if len(same_outcome) * -np.log(expected) < SURPRISE:
        return False
    seen = same_outcome.mean()
    # Where different people share patterns, an outcome that never differs follows from those.
    if not is_id and _is_crowded(rows, key):
        return bool(TIMES_CHANCE * expected < seen < NEARLY_ALL)
    return seen > TIMES_CHANCE * expected or _beyond(seen, expected, NEARLY_ALWAYS)


def _is_crowded(rows: Rows, key: list[Hashable]) -> bool:
    """Say whether most of the patterns that some covariates could form are there."""
    likelihood = np.prod([chance(rows.codes(name)) for name in key])
    return bool((rows.patterns(key).max() + 1) * likelihood > CROWDED)


def _is_heaped(outcome: np.ndarray) -> np.ndarray:
    """Mark values such as earnings of 0, which different people share with much else."""
    sizes = np.bincount(outcome)
    if len(sizes) < MANY_VALUES:
        return np.zeros(len(outcome), bool)
    return sizes[outcome] > max(HEAP * len(outcome), TIMES_CHANCE * np.median(sizes))


def _beyond(seen: float, expected: float, share: float) -> bool:
    return bool(seen - expected > share * (1 - expected))


def _uncounted_copies(rows: Rows, key: list[Hashable]) -> int:
    """Count the rows that repeat another, but not those that their cluster counts as one."""
    roles = rows.roles
    names = [*key, roles.treatment, *rows.outcomes]
    people = int(rows.patterns(names).max()) + 1
    if not _is_counted_by_cluster(rows):
        return len(rows) - people
    return int(rows.patterns([*names, roles.cluster]).max()) + 1 - people


def _is_counted_by_cluster(rows: Rows) -> bool:
    """Say whether errors go by cluster. Within a site, which holds both arms, rows count too."""
    cluster = rows.roles.cluster
    if cluster is None or rows.distinct(cluster) < MIN_CLUSTERS:
        return False
    same_arm = agreement(rows.codes(cluster), rows.codes(rows.roles.treatment))
    return bool(2 * np.count_nonzero(same_arm == 1) >= len(same_arm))


def _message(rows: Rows, copies: int, identifier: Hashable | None) -> str:
    roles = rows.roles
    shared = "covariates" if identifier is None else repr(identifier)
    problem = (
        f"People seem to be repeated, as by a join: {copies:,} of {len(rows):,} rows are copies "
        f"of another, with the same {shared}, {roles.treatment!r} and {roles.outcome!r}. That "
        "gives false rules, and intervals that are too narrow. "
    )
    if identifier is None:
        remedy = "Keep one row for each person, or name their ID as "
        remedy += option("cluster")
    else:
        remedy = f"Keep one row for each {identifier!r}, as `drop_duplicates` does, or pass "
        remedy += option("cluster", identifier)
    return problem + remedy + ". If the copies are imputations, fit each apart instead."
