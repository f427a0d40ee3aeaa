"""From a table's profile, how every partition is to be encoded; and the errors that it reveals."""

from collections.abc import Hashable
from dataclasses import dataclass

from cre_bayes.data import limits
from cre_bayes.data.columns.covariates import as_variable, reason_to_set_aside
from cre_bayes.data.columns.profile import ColumnProfile, Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.columns.variables import Variable, in_natural_order, label
from cre_bayes.exceptions import DataError, option

_YES, _NO = {"1", "1.0", "true", "yes", "y"}, {"0", "0.0", "false", "no", "n"}


@dataclass(frozen=True)
class Schema:
    roles: Roles
    variables: list[Variable]
    treated: list[str]  # labels
    family: str  # "continuous", "binary" or "count"
    event: list[str] | None  # the labels that mean yes, for an outcome that is not numeric
    clusters: Variable | None
    text_clusters: bool
    notices: list[str]


def infer_schema(profile: Profile, roles: Roles, listed: list[Hashable]) -> Schema:
    notices = _check_missing(profile, roles)
    if profile.rows < limits.MIN_ROWS:
        raise DataError(
            f"There are too few rows: {profile.rows}, where at least {limits.MIN_ROWS} are needed."
        )
    treated = _treated_labels(profile, roles)
    _check_arms(profile, roles, treated)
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
    return Schema(roles, variables, treated, family, event, clusters, text, notices)


def _check_missing(profile: Profile, roles: Roles) -> list[str]:
    if not profile.incomplete:
        return []
    counts = ", ".join(
        f"{count:,} in the {role} column {roles.special[role]!r}"
        for role, count in profile.missing.items()
    )
    if not roles.drop_missing:
        raise DataError(
            f"Values are missing: {counts}. Fill them in, or pass "
            + option("drop_missing", True)
            + f" to leave out those {profile.incomplete:,} rows."
        )
    return [f"{profile.incomplete:,} rows were dropped for missing values: {counts}."]


def _yes_labels(labels: list[str]) -> list[str] | None:
    """The labels that mean yes, if every label means yes or no."""
    plain = {text: text.strip().lower() for text in labels}
    if set(plain.values()) <= _YES | _NO:
        return [text for text in labels if plain[text] in _YES]
    return None


def _coded(
    profile: Profile, name: Hashable, labels: list[str], code: str, zero_one: bool = True
) -> list[str] | None:
    """Of a file's two value labels, the one that stands for `code`."""
    codes = [profile.value_codes.get(name, {}).get(text) for text in labels]
    fits = len(codes) == 2 and code in codes and (not zero_one or set(codes) == {"0", "1"})
    return [labels[codes.index(code)]] if fits else None


def _treated_labels(profile: Profile, roles: Roles) -> list[str]:
    labels = list(in_natural_order(profile.arms))
    yes, named = _yes_labels(labels), label(roles.treated)
    if yes is None and named not in labels:
        code = "1" if roles.treated is None else named
        if coded := _coded(profile, roles.treatment, labels, code, roles.treated is None):
            return coded
    shown = ", ".join(repr(text) for text in labels[:6]) + (", ..." if len(labels) > 6 else "")
    if len(labels) == 1:
        raise DataError(
            f"The treatment {roles.treatment!r} is {shown} in every row, so one arm is empty. "
            "Both treated and control rows are needed."
        )
    if yes is None and len(labels) > 2:
        raise DataError(
            f"The treatment {roles.treatment!r} must be binary, but has {len(labels):,} values: "
            f"{shown}. Keep the rows of two arms, or recode it as 0 and 1."
        )
    if roles.treated is None and yes is not None:
        return yes
    if yes is not None and (meaning := _yes_labels([named])) is not None:
        return yes if meaning else [text for text in labels if text not in yes]
    if roles.treated is None or named not in labels:
        raise DataError(
            f"The treatment {roles.treatment!r} has the values {shown}. Say which is the treated "
            "level, for example " + option("treated", labels[-1]) + "."
        )
    return [named]


def _check_arms(profile: Profile, roles: Roles, treated: list[str]) -> None:
    count = sum(profile.arms[text] for text in treated)
    if min(count, profile.rows - count) < limits.MIN_ARM:
        raise DataError(
            f"The treatment {roles.treatment!r} has {count:,} treated and {profile.rows - count:,} "
            f"control rows: too few, as each arm needs at least {limits.MIN_ARM}."
        )


def _check_ranges(profile: Profile, roles: Roles) -> None:
    for role in ("weights", "exposure", "propensity", "pseudo_outcome"):
        if role not in roles.special:
            continue
        column = profile.columns[roles.special[role]]
        _require_numbers(column, role)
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
    if len(column.labels) == 1:
        raise DataError(f"The outcome {column.name!r} is the same in every row. Check the column.")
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
    yes = _yes_labels(list(column.labels))
    if yes and len(yes) < len(column.labels) and column.kind != "date":
        return "binary", None if column.kind == "number" else yes
    if event := _coded(profile, column.name, list(column.labels), "1"):
        notices.append(f"In the outcome {column.name!r}, {event[0]!r} is 1, as in the file.")
        return "binary", event
    _require_numbers(column, "outcome")
    return "continuous", None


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
            f"Column {roles.cluster!r} has few clusters ({count}), and each half gets only some "
            f"of them. Below {limits.FEW_CLUSTERS}, treat the intervals as approximate."
        )
    return Variable(roles.cluster, "category", in_natural_order(profile.clusters))
