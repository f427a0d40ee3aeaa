"""Which level of an instrument is the offer."""

import re

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.arms import coded_label, yes_labels
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.variables import in_natural_order, label

NEGATION = r"(not|no|non|un|in|without)"
OFFER = (
    r"invit(ed|ation)|offer(ed)?|encourage(d|ment)|assigned|eligible|selected|treat(ed|ment)"
    r"|intervention|won|winner"
)
NO_OFFER = r"control|placebo|none|usualcare|waitlist|lost|loser"


def offered_labels(profile: Profile, roles: Roles) -> tuple[list[str], list[str]]:
    """Return the instrument's labels that mean no offer, and those that mean the offer."""
    column = profile.columns[roles.instrument]
    labels = list(in_natural_order(column.labels))
    yes = yes_labels(labels)
    if (yes is None and len(labels) != 2) or (yes is not None and len(yes) in (0, len(labels))):
        raise DataError(
            f"The instrument {roles.instrument!r} must have two values, but has "
            f"{', '.join(map(repr, labels[:3]))}. Recode it as 1 for the rows that were offered "
            "the treatment, and 0 for the others."
        )
    if roles.offered is None:
        offer = yes if yes is not None else _plainly_offered(profile, roles, labels)
    else:
        offer = _as_named(label(roles.offered), labels, yes)
    if offer is None:
        raise DataError(
            f"The instrument {roles.instrument!r} has the values {labels[0]!r} and {labels[-1]!r}. "
            "Say which is the offer, for example " + option("offered", labels[-1]) + "."
        )
    return [text for text in labels if text not in offer], offer


def _as_named(named: str, labels: list[str], yes: list[str] | None) -> list[str] | None:
    if yes is not None and (meaning := yes_labels([named])) is not None:
        return yes if meaning else [text for text in labels if text not in yes]
    return [named] if named in labels else None


def _plainly_offered(profile: Profile, roles: Roles, labels: list[str]) -> list[str] | None:
    column = profile.columns[roles.instrument]
    if column.kind == "number":
        return labels[1:] if column.low <= 0 < column.high else None
    if coded := coded_label(profile, roles.instrument, labels, "1"):
        return coded
    first, second = (re.sub(r"[\W_]", "", text.lower()) for text in labels)
    is_offer = [_is_offer(first, second), _is_offer(second, first)]
    return [labels[is_offer.index(True)]] if sum(is_offer) == 1 else None


def _is_offer(word: str, other: str) -> bool:
    if re.fullmatch(NO_OFFER, word):
        return False
    is_denied = re.fullmatch(f"{NO_OFFER}|{NEGATION}{re.escape(word)}", other)
    return bool(is_denied or re.fullmatch(OFFER, word))
