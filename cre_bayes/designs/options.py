"""The options of a fit that cannot be given together."""

from collections.abc import Iterator

from cre_bayes._utils.exceptions import option
from cre_bayes.data.columns.roles import Roles

# For an option, the others that it rules out, each with the reason or the remedy.
Conflicts = dict[str, dict[str, str]]

# These hold in any kind of study, and on any scale.
GENERAL_CONFLICTS: Conflicts = {
    "adjust": {"pseudo_outcome": "one's own scores must already allow for missing outcomes"},
    "event_value": {"pseudo_outcome": "one's own scores are averaged as they are"},
    "control": {
        "treated": "every other arm is compared with the control",
        "pseudo_outcome": "one column of scores compares only two arms",
        "target": "all arms are compared for the same population, everyone",
    },
    "cost": {
        "target": "a policy's gain is averaged over everyone",
        "subgroups": "a policy has none named in advance",
    },
}
# What a message calls an option, where its own name would not do.
SPOKEN = {"cost": "a policy", "unit": "a panel", "adjust": option("drop_missing", "adjust")}


def refuse_conflicts(roles: Roles, conflicts: Conflicts) -> None:
    for first, second, reason in _pairs(conflicts):
        if roles.given(first) and roles.given(second):
            both = SPOKEN.get(second, option(second)) + " and " + SPOKEN.get(first, option(first))
            raise ValueError("One fit cannot have both " + both + f": {reason}.")


def is_ruled_out(name: str, roles: Roles, conflicts: Conflicts) -> bool:
    """Say whether an option conflicts with one that was given."""
    return any(
        (first == name and roles.given(second)) or (second == name and roles.given(first))
        for first, second, _ in _pairs(conflicts)
    )


def _pairs(conflicts: Conflicts) -> Iterator[tuple[str, str, str]]:
    for first, others in conflicts.items():
        for second, reason in others.items():
            yield first, second, reason
