"""The treatment's arms: which labels mean which, and what is given for each."""

import re
from collections.abc import Hashable, Mapping
from math import isfinite
from numbers import Real

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data import limits
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.variables import in_natural_order, label

_YES = {"1", "1.0", "true", "yes", "y"}
_NO = {"0", "0.0", "false", "no", "n"}
_CONTROL = {"placebo", "control"}


def arm_labels(profile: Profile, roles: Roles, binary_advice: str) -> list[list[str]]:
    """Return each arm's labels, the control's first."""
    if roles.control is not None:
        return [[text] for text in _several_arms(profile, roles)]
    treated = _treated_labels(profile, roles, binary_advice)
    _check_arms(profile, roles, treated)
    return [[text for text in profile.arms if text not in treated], treated]


def by_arm(roles: Roles, role: str, arms: list[list[str]]) -> list:
    """Return the number or column that a role gives to each arm but the control."""
    given = getattr(roles, role)
    names = [each[0] for each in arms]
    values = [given] * (len(arms) - 1)
    if isinstance(given, Mapping):
        if not set(names[1:]) <= set(given) <= set(names):
            raise DataError(
                option(role) + f" must have an entry for each of {_listed(names[1:])}, the arms "
                f"of {roles.treatment!r}; it has {_listed(list(given))}."
            )
        if role == "cost" and given.get(names[0], 0) != 0:
            raise ValueError(f"Costs are counted from the control's, so {names[0]!r} must cost 0.")
        values = [given[name] for name in names[1:]]
        numbers = [each for each in given.values() if isinstance(each, float)]
        if role == "propensity" and len(numbers) == len(arms) and abs(sum(numbers) - 1) > 0.02:
            raise ValueError(f"The arms' probabilities must add up to 1; got {given!r}.")
    elif role == "propensity" and role in roles.special and len(arms) > 2:
        raise DataError(
            f"One column, {given!r}, cannot hold the probabilities of {len(arms)} arms. Give "
            + option(role)
            + " a mapping from each arm to its probability or its column."
        )
    if any(isinstance(value, Real) and not isfinite(value) for value in values):
        raise ValueError(f"{role} must be a finite number or a column's name; got {given!r}.")
    return values


def _several_arms(profile: Profile, roles: Roles) -> list[str]:
    labels = list(in_natural_order(profile.arms))
    control = label(roles.control)
    if not 2 <= len(labels) <= limits.MAX_ARMS:
        raise DataError(
            f"The treatment {roles.treatment!r} has {len(labels):,} arms, and from 2 to "
            f"{limits.MAX_ARMS} can be compared. For a dose, pass "
            + option("continuous", True)
            + " to `fit`."
        )
    if control not in labels:
        raise DataError(
            f"The treatment {roles.treatment!r} has no level {control!r}. Give "
            + option("control")
            + f" one of {_listed(labels)}."
        )
    if profile.arms[smallest := min(labels, key=profile.arms.__getitem__)] < limits.MIN_ARM:
        raise DataError(
            f"The arm {smallest!r} of {roles.treatment!r} has {profile.arms[smallest]} rows: too "
            f"few, as each needs at least {limits.MIN_ARM}. Merge it with another, or leave it out."
        )
    return [control, *(text for text in labels if text != control)]


def _listed(labels: list[str]) -> str:
    return ", ".join(repr(text) for text in labels[:6]) + (", ..." if len(labels) > 6 else "")


def yes_labels(labels: list[str]) -> list[str] | None:
    """Return the labels that mean yes, if every label means yes or no."""
    plain = {text: _meaning(text.strip().lower()) for text in labels}
    coded = [plain[text] for text in labels if plain[text] != text.strip().lower()]
    if set(plain.values()) <= _YES | _NO and len(set(coded)) == len(coded):
        return [text for text in labels if plain[text] in _YES]
    return None


def _meaning(text: str) -> str:
    """Return the code of a label such as "1_yes" or "0_placebo", unless its word denies it."""
    coded = re.fullmatch(r"([01])_([^\W\d].*)", text)
    if coded is None or coded[2] in (_NO | _CONTROL if coded[1] == "1" else _YES):
        return text
    return coded[1]


def coded_label(
    profile: Profile, name: Hashable, labels: list[str], code: str, zero_one: bool = True
) -> list[str] | None:
    """Return the one of a file's two value labels that stands for `code`."""
    codes = [profile.value_codes.get(name, {}).get(text) for text in labels]
    fits = len(codes) == 2 and code in codes and (not zero_one or set(codes) == {"0", "1"})
    return [labels[codes.index(code)]] if fits else None


def named_labels(profile: Profile, name: Hashable, labels: list[str], value: object) -> list[str]:
    """Return the labels that a user means by a value: as written, by its code, or as yes or no."""
    named = label(value)
    yes = yes_labels(labels)
    if yes is not None and (meaning := yes_labels([named])) is not None:
        return yes if meaning else [text for text in labels if text not in yes]
    if named in labels:
        return [named]
    codes = profile.value_codes.get(name, {})
    return [text for text in labels if codes.get(text) == named]


def _treated_labels(profile: Profile, roles: Roles, binary_advice: str) -> list[str]:
    labels = list(in_natural_order(profile.arms))
    yes = yes_labels(labels)
    named = label(roles.treated)
    if yes is None and named not in labels:
        code = "1" if roles.treated is None else named
        if coded := coded_label(profile, roles.treatment, labels, code, roles.treated is None):
            return coded
    shown = _listed(labels)
    if len(labels) == 1:
        raise DataError(
            f"The treatment {roles.treatment!r} is {shown} in every row, so one arm is empty. "
            "Both treated and control rows are needed."
        )
    if yes is None and len(labels) > 2:
        raise DataError(
            f"The treatment {roles.treatment!r} must be binary, but has {len(labels):,} values: "
            f"{shown}. " + binary_advice
        )
    if roles.treated is None and yes is not None:
        return yes
    if yes is not None and (meaning := yes_labels([named])) is not None:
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
