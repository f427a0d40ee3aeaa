"""Which column plays which part."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from numbers import Real
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import DataError, option, require_between, require_choice
from cre_bayes.data.limits import MAX_COVARIATES
from cre_bayes.data.sources.frames import require_columns
from cre_bayes.data.variables import label

TARGETS = ("ate", "att", "overlap")
COLUMNS = (
    *("outcome", "treatment", "event", "cluster", "weights", "exposure"),
    *("pseudo_outcome", "predictions", "instrument", "unit", "time"),
)
# The roles that may be a number rather than a column, and the types that mean a number.
NUMBERS: dict[str, Any] = {"propensity": float | np.floating, "cost": Real}
# As `offered`, the label that sorts last, which format version 4 took for the offer.
LAST_LABEL = "(the last label)"
SHARED = ({"outcome", "pseudo_outcome"}, {"cluster", "unit"})  # roles that one column may have


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The arguments of a fit that describe its table. See `CausalRuleEnsemble.fit`."""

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
    offered: Any = None  # the instrument's level that is the offer
    unit: Hashable | None = None  # of a panel
    time: Hashable | None = None
    anticipation: int = 0  # periods before the start in which a unit may already respond
    maximize: bool | None = None  # whether more of what the effect measures is better
    predictions: Hashable | None = None  # a `pseudo_outcome` that proved to be no score

    def __post_init__(self) -> None:
        if isinstance(self.horizon, timedelta | np.timedelta64):  # durations are read as days
            object.__setattr__(self, "horizon", self.horizon / np.timedelta64(1, "D"))

    @property
    def adjust(self) -> bool:
        """Whether rows with no outcome are kept, and their absence modelled."""
        return isinstance(self.drop_missing, str) and self.drop_missing == "adjust"

    @property
    def counts_events(self) -> bool:
        """Whether the effect is on the risk or the hazard of an event, and not on its time."""
        return self.event is not None and self.scale != "difference"

    @property
    def constant_propensity(self) -> float | None:
        return float(self.propensity) if isinstance(self.propensity, float | np.floating) else None

    @property
    def special(self) -> dict[str, Hashable]:
        """Each role other than covariate that a column has."""
        given = {role: getattr(self, role) for role in COLUMNS}
        if self.unit is not None and self.cluster == self.unit:  # by default, so speak of the unit
            del given["cluster"]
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
        """Return these roles with a column taken out of the covariates and the modifiers."""
        lists = {"covariates": self.covariates, "modifiers": self.modifiers}
        given = {role: _names(names, []) for role, names in lists.items() if names is not None}
        kept: dict[str, Any] = {k: [each for each in v if each != name] for k, v in given.items()}
        return replace(self, **kept)

    def resolve(self, columns: Sequence[Hashable]) -> "Roles":
        """Check the roles against a table's columns, and list the covariates and modifiers."""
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
        subgroups = None if self.subgroups is None else subgroup_texts(self.subgroups)
        numbers = {role: _plain(getattr(self, role)) for role in NUMBERS}
        lists = replace(self, covariates=covariates, modifiers=modifiers, subgroups=subgroups)
        return replace(lists, **numbers)

    def check_options(self) -> None:
        """Refuse values that no kind of study could take."""
        require_choice("target", self.target, TARGETS)
        require_choice("continuous", self.continuous, (True, False))
        if self.maximize is not None:
            require_choice("maximize", self.maximize, (True, False))
        if isinstance(self.drop_missing, str):
            require_choice("drop_missing", self.drop_missing, (True, False, "adjust"))
        if self.horizon is not None:
            require_between("horizon", self.horizon, 0, np.inf, inclusive=False)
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

    def given(self, name: str) -> bool:
        """Say whether an option differs from its default."""
        value = getattr(self, name)
        default = False if name == "adjust" else getattr(Roles, name)
        return value is not None if default is None else value != default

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
    """Turn arms into their labels, and NumPy's scalars into Python's."""
    if isinstance(value, Mapping):
        return {label(arm): _plain(each) for arm, each in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def subgroup_texts(given: Any) -> list[str]:
    """List the named subgroups as text. An earlier result's rules count as their text."""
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
