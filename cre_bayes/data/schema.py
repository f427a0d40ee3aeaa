"""From a table's profile, how every partition is to be encoded; and the errors that it reveals."""

from collections.abc import Hashable
from dataclasses import dataclass

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data import limits
from cre_bayes.data.columns.arms import arm_labels
from cre_bayes.data.columns.codes import coded_outcomes
from cre_bayes.data.columns.covariates import as_variable, reason_to_set_aside
from cre_bayes.data.columns.outcomes import Outcome, require_numbers, require_variation
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.reader import Encoder, Reader
from cre_bayes.data.sites import require_clusters
from cre_bayes.data.variables import Variable, in_natural_order


@dataclass(frozen=True)
class Schema:
    roles: Roles
    variables: list[Variable]
    arms: list[list[str]]  # each one's labels, the control's first; none for a dose
    outcome: Outcome
    clusters: Variable | None
    text_clusters: bool
    notices: list[str]
    encode_record: Encoder


def infer_schema(
    profile: Profile,
    roles: Roles,
    reader: Reader,
    listed: list[Hashable],
    known: dict[Hashable, Variable],
) -> Schema:
    """Check a table and say how to encode it.

    `listed` holds the covariates that the user named, and `known` those whose encoding is settled.
    """
    reader.check_gaps(profile, roles)
    notices = _check_missing(profile, roles, reader)
    if profile.rows < limits.MIN_ROWS:
        raise DataError(
            f"There are too few rows: {profile.rows}, where at least {limits.MIN_ROWS} are needed."
        )
    arms = []
    if reader.record.has_arms:
        arms = arm_labels(profile, roles, reader.binary_advice)
    else:
        require_numbers(profile.columns[roles.treatment], "treatment")
    _check_ranges(profile, roles)

    outcome = Outcome("continuous")
    if roles.pseudo_outcome is None:
        require_variation(profile.columns[roles.outcome])
        outcome = reader.outcome(profile, roles, notices)
        notices += coded_outcomes(profile.extremes, roles, reader.allows(roles, "adjust"))

    if roles.predictions is not None:
        notices.append(
            f"Column {roles.predictions!r} has less noise than any unbiased score, so it was taken "
            "as a model's predictions. They only propose rules, and not under the split, whose "
            "second half they may have seen. The learner's doubly robust scores gave the estimates."
        )

    clusters = _clusters(profile, roles, notices)
    variables = []
    for name in roles.covariates:
        if name == roles.cluster and clusters is not None:  # levels, however many or numeric
            variables.append(clusters)
        elif name in known and profile.columns[name].observed:
            variables.append(known[name])
        elif reason := reason_to_set_aside(profile.columns[name], name in listed):
            notices.append(f"Column {name!r} {reason} and was set aside.")
        else:
            variables.append(as_variable(profile.columns[name]))
    text_clusters = clusters is not None and profile.columns[roles.cluster].is_text
    encoder = reader.encoder(profile, roles, notices)
    return Schema(roles, variables, arms, outcome, clusters, text_clusters, notices, encoder)


def _check_missing(profile: Profile, roles: Roles, reader: Reader) -> list[str]:
    if not profile.incomplete:
        return []
    counts = profile.describe_gaps(roles)
    if not roles.drop_missing:
        advice = (
            f"Values are missing: {counts}. Fill them in, or pass "
            + option("drop_missing", True)
            + f" to leave out those {profile.incomplete:,} rows"
        )
        if "outcome" in profile.missing and reader.allows(roles, "adjust"):
            advice += (
                ", which can bias the effect; or "
                + option("drop_missing", "adjust")
                + " to keep those with no outcome, and model who is missing"
            )
        raise DataError(advice + ".")
    notice = f"{profile.incomplete:,} rows were dropped for missing values: {counts}."
    if "outcome" in profile.missing and reader.allows(roles, "adjust"):
        notice += (
            " That can bias the effect; "
            + option("drop_missing", "adjust")
            + " keeps those with no outcome, and models who is missing."
        )
    return [notice]


def _check_ranges(profile: Profile, roles: Roles) -> None:
    numeric = ["weights", "exposure", "propensity", "pseudo_outcome", "predictions", "cost"]
    for given, name in roles.special.items():
        role = given.split()[0]
        if role not in numeric:
            continue
        column = profile.columns[name]
        require_numbers(column, role)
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


def _clusters(profile: Profile, roles: Roles, notices: list[str]) -> Variable | None:
    if roles.cluster is None:
        return None
    count = len(profile.clusters)
    require_clusters(roles.cluster, count, limits.MIN_SITES)
    if limits.MIN_CLUSTERS <= count < limits.FEW_CLUSTERS:
        notices.append(
            f"Column {roles.cluster!r} has few clusters ({count}). Below {limits.FEW_CLUSTERS}, "
            "treat the intervals as approximate."
        )
    return Variable(roles.cluster, "category", in_natural_order(profile.clusters))
