"""From a table's profile, how every partition is to be encoded; and the errors that it reveals."""

from collections.abc import Hashable
from dataclasses import dataclass

from cre_bayes.data import limits
from cre_bayes.data.columns.arms import arm_labels, coded_label, yes_labels
from cre_bayes.data.columns.covariates import as_variable, reason_to_set_aside
from cre_bayes.data.columns.periods import as_periods
from cre_bayes.data.columns.profile import ColumnProfile, Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.columns.variables import Variable, in_natural_order
from cre_bayes.exceptions import DataError, option


@dataclass(frozen=True)
class Schema:
    roles: Roles
    variables: list[Variable]
    arms: list[list[str]]  # each one's labels, the control's first; none for a dose
    family: str  # "continuous", "binary" or "count"
    event: list[str] | None  # the labels that mean yes, in an event column or a text outcome
    clusters: Variable | None
    text_clusters: bool
    notices: list[str]
    offered: list[str]  # the labels that mean yes, in an instrument
    layout: tuple[Variable, Variable] | None  # a panel's units and periods


def infer_schema(profile: Profile, roles: Roles, listed: list[Hashable]) -> Schema:
    notices = _check_missing(profile, roles)
    if profile.rows < limits.MIN_ROWS:
        raise DataError(
            f"There are too few rows: {profile.rows}, where at least {limits.MIN_ROWS} are needed."
        )
    arms = arm_labels(profile, roles)
    _check_ranges(profile, roles)
    family, event = _outcome_family(profile, roles, notices)
    clusters, variables = _clusters(profile, roles, notices), []
    for name in roles.covariates:
        if name == roles.cluster and clusters is not None:  # levels, however many or numeric
            variables.append(clusters)
        elif reason := reason_to_set_aside(profile.columns[name], name in listed):
            notices.append(f"Column {name!r} {reason} and was set aside.")
        else:
            variables.append(as_variable(profile.columns[name]))
    text = clusters is not None and profile.columns[roles.cluster].is_text
    offered = [] if roles.instrument is None else _offered_labels(profile, roles)
    layout = None
    if roles.unit is not None:
        units = Variable(roles.unit, "category", in_natural_order(profile.units))
        layout = units, as_periods(profile.columns[roles.time])
    return Schema(roles, variables, arms, family, event, clusters, text, notices, offered, layout)


def _offered_labels(profile: Profile, roles: Roles) -> list[str]:
    """Swapping an instrument's levels changes no effect, so any two will do."""
    labels = list(in_natural_order(profile.columns[roles.instrument].labels))
    yes = yes_labels(labels) or labels[1:] * (len(labels) == 2)
    if not 0 < len(yes) < len(labels):
        raise DataError(
            f"The instrument {roles.instrument!r} must have two values, but has "
            f"{', '.join(map(repr, labels[:3]))}{' and perhaps more' * (len(labels) > 2)}. Recode "
            "it as 1 for the rows that were offered the treatment, and 0 for the others."
        )
    return yes


def _check_missing(profile: Profile, roles: Roles) -> list[str]:
    if not profile.incomplete:
        return []
    counts = ", ".join(
        f"{count:,} in the {role} column {roles.special[role]!r}"
        for role, count in profile.missing.items()
    )
    if roles.event is not None and "outcome" in profile.missing:
        events = profile.columns[roles.event]
        if events.low == events.high or len(events.labels) == 1:  # no censored row would be left
            raise DataError(
                f"Values are missing: {counts}. Every row with a time has the same "
                f"{roles.event!r}. Give each censored row the time at which it was last seen: "
                "leaving those out would bias the effect."
            )
    if not roles.drop_missing:
        advice = (
            f"Values are missing: {counts}. Fill them in, or pass "
            + option("drop_missing", True)
            + f" to leave out those {profile.incomplete:,} rows"
        )
        if "outcome" in profile.missing and roles.allows("adjust"):
            advice += (
                ", which can bias the effect; or "
                + option("drop_missing", "adjust")
                + " to keep those with no outcome, and model who is missing"
            )
        raise DataError(advice + ".")
    return [f"{profile.incomplete:,} rows were dropped for missing values: {counts}."]


def _check_ranges(profile: Profile, roles: Roles) -> None:
    numeric = ["weights", "exposure", "propensity", "pseudo_outcome", "cost"]
    for given, name in roles.special.items():
        if (role := given.split()[0]) not in numeric + ["treatment"] * roles.continuous:
            continue
        _require_numbers(column := profile.columns[name], role)
        if role == "propensity" and not 0 < column.low <= column.high < 1:
            need = "lie strictly between 0 and 1"
        elif role in ("weights", "exposure") and column.low <= 0:
            need = "be positive"
        else:
            continue
        raise DataError(
            f"The {role} column {column.name!r} must {need}, but runs from {column.low:g} to "
            f"{column.high:g}. Correct or remove the rows outside that range."
        )


def _require_numbers(column: ColumnProfile, role: str) -> None:
    if column.kind != "number":
        shown = ", ".join(repr(text) for text in list(column.labels)[:4])
        found = "dates" if column.kind == "date" else f"labels such as {shown}"
        raise DataError(
            f"The {role} column {column.name!r} must hold numbers, but holds {found}. "
            "Convert it, for example with pandas.to_numeric or a comparison."
        )


def _outcome_family(
    profile: Profile, roles: Roles, notices: list[str]
) -> tuple[str, list[str] | None]:
    if roles.pseudo_outcome is not None:
        return "continuous", None
    column = profile.columns[roles.outcome]
    if not column.observed:
        raise DataError(f"The outcome {column.name!r} is missing in every row. Check the column.")
    if len(column.labels) == 1:
        raise DataError(f"The outcome {column.name!r} is the same in every row. Check the column.")
    if roles.event is not None:
        _require_numbers(column, "outcome")
        return "continuous", _event_labels(profile, roles, notices)
    if roles.exposure is not None:
        _require_numbers(column, "outcome")
        if column.low < 0 or not column.whole:
            raise DataError(
                "With "
                + option("exposure")
                + f", the outcome {column.name!r} must be a count of events: whole "
                "numbers from 0. Pass the counts, not the rates."
            )
        return "count", None
    yes = yes_labels(list(column.labels))
    if yes and len(yes) < len(column.labels) and column.kind != "date":
        return "binary", None if column.kind == "number" else yes
    if event := coded_label(profile, column.name, list(column.labels), "1"):
        notices.append(f"In the outcome {column.name!r}, {event[0]!r} is 1, as in the file.")
        return "binary", event
    _require_numbers(column, "outcome")
    if roles.scale == "ratio" and (column.low < 0 or not column.whole):
        raise DataError(
            f"A ratio needs a binary outcome or a count, and {column.name!r} is continuous. Leave "
            "out " + option("scale") + ", or analyse the outcome's logarithm."
        )
    return "count" if roles.scale == "ratio" else "continuous", None


def _event_labels(profile: Profile, roles: Roles, notices: list[str]) -> list[str]:
    column = profile.columns[roles.event]
    labels = list(column.labels)
    if (yes := yes_labels(labels)) is not None and column.kind != "date":
        return yes
    if event := coded_label(profile, column.name, labels, "1"):
        notices.append(f"In the event column {column.name!r}, {event[0]!r} is 1, as in the file.")
        return event
    raise DataError(
        f"The event column {column.name!r} has values such as {', '.join(map(repr, labels[:4]))}, "
        "so it is unclear which mean an event. Recode it as 1 for an event and 0 for censoring."
    )


def _clusters(profile: Profile, roles: Roles, notices: list[str]) -> Variable | None:
    if roles.cluster is None:
        return None
    count = len(profile.clusters)
    if count < limits.MIN_CLUSTERS:
        raise DataError(
            f"Column {roles.cluster!r} has {count} clusters: too few to split and to estimate "
            f"errors from, which takes {limits.MIN_CLUSTERS}. Use it as a covariate instead."
        )
    if count < limits.FEW_CLUSTERS:
        notices.append(
            f"Column {roles.cluster!r} has few clusters ({count}). Below {limits.FEW_CLUSTERS}, "
            "treat the intervals as approximate."
        )
    return Variable(roles.cluster, "category", in_natural_order(profile.clusters))
