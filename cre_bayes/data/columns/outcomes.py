"""What an outcome column holds: a yes or no, a count, or an amount."""

from typing import NamedTuple

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.arms import coded_label, yes_labels
from cre_bayes.data.columns.profile import ColumnProfile, Profile
from cre_bayes.data.columns.roles import Roles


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
    require_numbers(column, "outcome")
    return Outcome("continuous")


def require_numbers(column: ColumnProfile, role: str) -> None:
    if column.kind != "number":
        shown = ", ".join(repr(text) for text in list(column.labels)[:4])
        found = "dates" if column.kind == "date" else f"labels such as {shown}"
        raise DataError(
            f"The {role} column {column.name!r} must hold numbers, but holds {found}. "
            "Convert it, for example with pandas.to_numeric or a comparison."
        )
