"""What an outcome column holds: a yes or no, a count, or an amount."""

from typing import NamedTuple

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.arms import coded_label, named_labels, yes_labels
from cre_bayes.data.columns.profile import ColumnProfile, Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.variables import in_natural_order, label


class Outcome(NamedTuple):
    family: str  # "continuous", "binary" or "count"
    yes: list[str] | None = None  # the labels that mean yes, if the column is text


def require_variation(column: ColumnProfile) -> None:
    if not column.observed:
        raise DataError(f"The outcome {column.name!r} is missing in every row. Check the column.")
    if len(column.labels) == 1:
        raise DataError(f"The outcome {column.name!r} is the same in every row. Check the column.")


def read_outcome(profile: Profile, roles: Roles, notices: list[str]) -> Outcome:
    column = profile.columns[roles.outcome]
    if roles.event_value is not None:
        return Outcome("binary" if roles.exposure is None else "count", _named_yes(profile, roles))
    if roles.exposure is not None:
        require_numbers(column, "outcome")
        if not column.counts:
            raise DataError(
                "With " + option("exposure") + f", the outcome {column.name!r} must be a count of "
                "events: whole numbers from 0. Pass the counts, not the rates."
            )
        return Outcome("count")
    yes = yes_labels(list(column.labels))
    if yes and len(yes) < len(column.labels) and column.kind != "date":
        return Outcome("binary", None if column.kind == "number" else yes)
    if yes := coded_label(profile, column.name, list(column.labels), "1"):
        notices.append(f"In the outcome {column.name!r}, {yes[0]!r} is 1, as in the file.")
        return Outcome("binary", yes)
    if column.kind in ("category", "ordered") and len(column.labels) == 2:
        raise DataError(
            f"The outcome {column.name!r} must hold numbers, or a yes or no. "
            + which_is_yes(column)
        )
    require_numbers(column, "outcome")
    return Outcome("continuous")


def which_is_yes(column: ColumnProfile) -> str:
    first, second = in_natural_order(column.labels)
    return (
        f"Say which of {first!r} and {second!r} is the yes, for example "
        + option("event_value", second)
        + "."
    )


def _named_yes(profile: Profile, roles: Roles) -> list[str]:
    labels = list(profile.columns[roles.outcome].labels)
    if len(labels) != 2:
        raise DataError(
            option("event_value") + f" is for an outcome of two values, and {roles.outcome!r} has "
            "more. Recode it; or if it holds censored times, name " + option("event") + " too."
        )
    if yes := named_labels(profile, roles.outcome, labels, roles.event_value):
        return yes
    raise DataError(
        f"The outcome {roles.outcome!r} is never {label(roles.event_value)!r}. "
        + which_is_yes(profile.columns[roles.outcome])
    )


def require_numbers(column: ColumnProfile, role: str) -> None:
    if column.kind != "number":
        shown = ", ".join(repr(text) for text in list(column.labels)[:4])
        found = "dates" if column.kind == "date" else f"labels such as {shown}"
        raise DataError(
            f"The {role} column {column.name!r} must hold numbers, but holds {found}. "
            "Convert it, for example with pandas.to_numeric or a comparison."
        )
