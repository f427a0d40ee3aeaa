"""Which labels of an event column mark an event."""

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.arms import coded_label, named_labels, yes_labels
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.variables import in_natural_order, label


def event_labels(profile: Profile, roles: Roles, notices: list[str]) -> list[str]:
    labels = list(in_natural_order(profile.events))
    if roles.event_value is not None:
        if named := named_labels(profile, roles.event, labels, roles.event_value):
            return named
        problem = f"and none is {label(roles.event_value)!r}"
    elif (yes := yes_labels(labels)) is not None:
        return yes
    elif coded := coded_label(profile, roles.event, labels, "1"):
        notices.append(f"In the event column {roles.event!r}, {coded[0]!r} is 1, as in the file.")
        return coded
    else:
        problem = "so it is unclear which mean an event"
    raise DataError(
        f"The event column {roles.event!r} has values such as {', '.join(map(repr, labels[:4]))}, "
        f"{problem}. Name the one that does, for example " + option("event_value", labels[-1]) + "."
    )
