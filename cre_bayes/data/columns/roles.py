"""Which column plays which part."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from cre_bayes.data.columns.variables import label
from cre_bayes.data.limits import MAX_COVARIATES
from cre_bayes.data.sources.frames import require_columns
from cre_bayes.exceptions import DataError, option, require_between, require_choice

TARGETS = ("ate", "att", "overlap")
SCALES = ("difference", "ratio")
# The roles that may be a number rather than a column, and the types that mean a number.
NUMBERS: dict[str, Any] = {"propensity": float | np.floating, "cost": Real}
SHARED = ({"outcome", "pseudo_outcome"}, {"cluster", "unit"})  # roles that one column may have
# For each kind of study, the options that it cannot take, and why.
CONFLICTS = {
    "unit": {
        **dict.fromkeys(["event", "exposure", "scale"], "a panel compares changes in an outcome"),
        **dict.fromkeys(["continuous", "control"], "recode its treatment as started or not"),
        **dict.fromkeys(["instrument", "propensity"], "a panel compares trends; `fit` takes that"),
        "cost": "choose a policy with `fit_policy`, on one row for each unit's change",
        "pseudo_outcome": "`fit` takes one's own scores, with the unit as the cluster",
        "adjust": "a panel may be unbalanced, so pass drop_missing=True",
    },
    "instrument": {
        "event": "use as the outcome whether the event came by a time to which all were followed",
        **dict.fromkeys(["exposure", "scale"], "effects in compliers are differences in means"),
        **dict.fromkeys(["continuous", "control"], "recode the treatment as taken or not"),
        "cost": "choose whom to make the offer to, with the instrument as the treatment",
        "pseudo_outcome": "an instrument needs scores for the outcome and for uptake",
        "target": "effects are those in compliers",
        "adjust": "pass drop_missing=True, or take the instrument as the treatment",
    },
    "adjust": {
        "event": "give a row that was lost the time at which it was last seen, as censored",
        "pseudo_outcome": "one's own scores must already allow for missing outcomes",
    },
    "event": {
        "exposure": "the outcome is already the time at risk",
        "pseudo_outcome": "one's own scores must already allow for censoring",
        "scale": "effects are differences in restricted mean survival time",
        "continuous": "restricted mean survival times are compared between arms",
    },
    "continuous": {
        "propensity": "a dose has no chance of treatment, and its expected value is estimated",
        "treated": "a dose has no treated level",
        "control": "a dose has no arms",
        "cost": "a policy chooses among arms, so cut the dose into some",
        "pseudo_outcome": "one's own scores are used as they are",
        "scale": "effects are slopes",
    },
    "scale": {
        "pseudo_outcome": "a ratio needs a score for each arm",
        "cost": "a policy's gains and costs add up, so are differences",
    },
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


@dataclass(frozen=True, kw_only=True)
class Roles:
    outcome: Hashable
    treatment: Hashable
    covariates: Any = None
    modifiers: Any = None
    propensity: Any = None
    cluster: Hashable | None = None
    weights: Hashable | None = None
    exposure: Hashable | None = None
    pseudo_outcome: Hashable | None = None
    target: str = "ate"
    treated: Any = None
    drop_missing: bool | str = False
    subgroups: Any = None  # named in advance, as text
    scale: str = "difference"
    event: Hashable | None = None
    horizon: Any = None
    continuous: bool = False
    control: Any = None  # the level that several arms are compared with
    cost: Any = None  # of a policy: a number, a column, or one of those for each arm
    instrument: Hashable | None = None
    unit: Hashable | None = None  # of a panel
    time: Hashable | None = None

    def __post_init__(self) -> None:
        if isinstance(self.horizon, timedelta | np.timedelta64):  # durations are read as days
            object.__setattr__(self, "horizon", self.horizon / np.timedelta64(1, "D"))

    @property
    def adjust(self) -> bool:
        """Whether rows with no outcome are kept, and their absence modelled."""
        return isinstance(self.drop_missing, str) and self.drop_missing == "adjust"

    @property
    def assigned(self) -> Hashable:
        """The column whose arms are compared."""
        return self.treatment if self.instrument is None else self.instrument

    def allows(self, name: str) -> bool:
        """Whether an option could be given too, so that a message may advise it."""
        fixed = name == "target" and self.unit is not None
        pairs = ((kind, other) for kind, own in CONFLICTS.items() for other in own)
        others = (a if b == name else b for a, b in pairs if name in (a, b))
        return not (fixed or any(map(self._given, others)))

    @property
    def constant_propensity(self) -> float | None:
        return float(self.propensity) if isinstance(self.propensity, float | np.floating) else None

    @property
    def special(self) -> dict[str, Hashable]:
        """Each role other than covariate that a column has."""
        roles = (
            "outcome treatment event cluster weights exposure pseudo_outcome instrument unit time"
        )
        given = {role: getattr(self, role) for role in roles.split()}
        for role, number in NUMBERS.items():
            value = getattr(self, role)
            by_arm = value.items() if isinstance(value, Mapping) else [(None, value)]
            for arm, each in by_arm:
                if not isinstance(each, number):
                    given[role if arm is None else f"{role} of {label(arm)}"] = each
        return {role: name for role, name in given.items() if name is not None}

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.special.values(), *self.covariates]))

    def without(self, name: Hashable) -> "Roles":
        """With a column taken out of any list of covariates or modifiers."""
        lists = {"covariates": self.covariates, "modifiers": self.modifiers}
        given = {role: _names(names, []) for role, names in lists.items() if names is not None}
        kept: dict[str, Any] = {k: [each for each in v if each != name] for k, v in given.items()}
        return replace(self, **kept)

    def resolve(self, columns: Sequence[Hashable]) -> "Roles":
        """Check the roles against a table's columns, and list the covariates and modifiers."""
        self._check_options()
        self._check_special(columns)
        taken = list(self.special.values())
        covariates = _names(self.covariates, [name for name in columns if name not in taken])
        modifiers = _names(self.modifiers, covariates)
        covariates = list(dict.fromkeys([*covariates, *modifiers]))
        if not 0 < len(covariates) <= MAX_COVARIATES:
            raise DataError(
                f"There are {len(covariates):,} covariates; from 1 to {MAX_COVARIATES:,} are "
                "needed. List the columns to use in " + option("covariates") + "."
            )
        require_columns(covariates, columns, "as a covariate or modifier")
        for role in ("outcome", "treatment", "event", "pseudo_outcome", "instrument", "time"):
            if role in self.special and self.special[role] in covariates:
                raise DataError(
                    f"Column {self.special[role]!r} is the {role}, so it cannot also be a "
                    "covariate or modifier. Take it out of that list."
                )
        subgroups = None if self.subgroups is None else _subgroup_texts(self.subgroups)
        numbers = {role: _plain(getattr(self, role)) for role in NUMBERS}
        lists = replace(self, covariates=covariates, modifiers=modifiers, subgroups=subgroups)
        return replace(lists, **numbers)

    def _check_options(self) -> None:
        require_choice("target", self.target, TARGETS)
        require_choice("scale", self.scale, SCALES)
        require_choice("continuous", self.continuous, (True, False))
        if isinstance(self.drop_missing, str):
            require_choice("drop_missing", self.drop_missing, (True, False, "adjust"))
        self._check_conflicts()
        if self.horizon is not None:
            require_between("horizon", self.horizon, 0, np.inf, inclusive=False)
            if self.event is None:
                raise ValueError(
                    "A horizon is for censored times. Name the column that says whose event was "
                    "seen in " + option("event") + "."
                )
        if (self.unit is None) != (self.time is None):
            raise TypeError("unit and time are for `fit_panel`.")
        if self.continuous and self.target == "att":
            raise ValueError("A dose has no treated rows. Leave out " + option("target") + ".")
        for role in NUMBERS:
            if isinstance(getattr(self, role), Mapping) and self.control is None:
                raise ValueError(f"A {role} for each arm needs " + option("control") + ".")
        if self.constant_propensity is not None:
            require_between("propensity", self.propensity, 0, 1, inclusive=False)
        if self.pseudo_outcome is not None and self.target != "ate":
            raise ValueError(
                "With pseudo_outcome the column is averaged as it is, so target must be 'ate'. "
                "Pass " + option("weights") + " to average it over another population."
            )

    def _given(self, name: str) -> bool:
        value, default = getattr(self, name), False if name == "adjust" else getattr(Roles, name)
        return value is not None if default is None else value != default

    def _check_conflicts(self) -> None:
        words = {"cost": "a policy", "unit": "a panel", "adjust": option("drop_missing", "adjust")}
        for kind, conflicts in CONFLICTS.items():
            for name, reason in conflicts.items():
                if self._given(kind) and self._given(name):
                    first, second = (words.get(each) or option(each) for each in (name, kind))
                    raise ValueError(
                        "One fit cannot have both " + first + " and " + second + f": {reason}."
                    )

    def _check_special(self, columns: Sequence[Hashable]) -> None:
        if self.outcome is None or self.treatment is None:
            raise TypeError("outcome and treatment must each name a column.")
        seen: dict[Hashable, str] = {}
        for role, name in self.special.items():
            if not isinstance(name, Hashable):
                raise TypeError(f"{role} must be a column's name; got a {type(name).__name__}.")
            require_columns([name], columns, f"as the {role}")
            pair = {role.split()[0], seen.get(name, role).split()[0]}
            if name in seen and len(pair) > 1 and pair not in SHARED:
                raise DataError(
                    f"Column {name!r} is given as both {seen[name]} and {role}. Give it one role."
                )
            seen[name] = role


def _plain(value: Any) -> Any:
    """With arms as their labels, and NumPy's scalars as Python's."""
    if isinstance(value, Mapping):
        return {label(arm): _plain(each) for arm, each in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def _subgroup_texts(given: Any) -> list[str]:
    """An earlier result's rules count as their text."""
    listed = [given] if isinstance(given, str) or not isinstance(given, Iterable) else given
    return list(
        dict.fromkeys(sorted(map(str, listed)) if isinstance(given, set) else map(str, listed))
    )


def _names(given: Any, default: list[Hashable]) -> list[Hashable]:
    if given is None:
        return default
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    # A set has no order of its own, and the order of the columns affects the random draws.
    return sorted(given, key=str) if isinstance(given, set) else list(dict.fromkeys(given))
