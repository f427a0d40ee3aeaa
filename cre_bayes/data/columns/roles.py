"""Which column plays which part."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cre_bayes.data.limits import MAX_COVARIATES
from cre_bayes.data.sources.frames import require_columns
from cre_bayes.exceptions import DataError, option, require_between, require_choice

TARGETS = ("ate", "att", "overlap")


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
    drop_missing: bool = False
    subgroups: Any = None  # named in advance, as text

    @property
    def constant_propensity(self) -> float | None:
        return float(self.propensity) if isinstance(self.propensity, float | np.floating) else None

    @property
    def special(self) -> dict[str, Hashable]:
        """Each role other than covariate that a column has."""
        roles = ["outcome", "treatment", "cluster", "weights", "exposure", "pseudo_outcome"]
        if self.constant_propensity is None:
            roles.append("propensity")
        given = {role: getattr(self, role) for role in roles}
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
        for role in ("outcome", "treatment", "pseudo_outcome"):
            if role in self.special and self.special[role] in covariates:
                raise DataError(
                    f"Column {self.special[role]!r} is the {role}, so it cannot also be a "
                    "covariate or modifier. Take it out of that list."
                )
        subgroups = None if self.subgroups is None else _subgroup_texts(self.subgroups)
        return replace(self, covariates=covariates, modifiers=modifiers, subgroups=subgroups)

    def _check_options(self) -> None:
        require_choice("target", self.target, TARGETS)
        if self.constant_propensity is not None:
            require_between("propensity", self.propensity, 0, 1, inclusive=False)
        if self.pseudo_outcome is not None and self.target != "ate":
            raise ValueError(
                "With pseudo_outcome the column is averaged as it is, so target must be 'ate'. "
                "Pass " + option("weights") + " to average it over another population."
            )

    def _check_special(self, columns: Sequence[Hashable]) -> None:
        if self.outcome is None or self.treatment is None:
            raise TypeError("outcome and treatment must each name a column.")
        seen: dict[Hashable, str] = {}
        for role, name in self.special.items():
            if not isinstance(name, Hashable):
                raise TypeError(f"{role} must be a column's name; got a {type(name).__name__}.")
            require_columns([name], columns, f"as the {role}")
            if name in seen and {role, seen[name]} != {"outcome", "pseudo_outcome"}:
                raise DataError(
                    f"Column {name!r} is given as both {seen[name]} and {role}. Give it one role."
                )
            seen[name] = role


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
