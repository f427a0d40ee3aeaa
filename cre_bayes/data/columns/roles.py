"""Which column plays which part."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, replace
from datetime import timedelta
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import DataError, option, require_between, require_choice
from cre_bayes.data.columns.bands import bands_text
from cre_bayes.data.columns.declaring import declare, declared
from cre_bayes.data.limits import MAX_COVARIATES
from cre_bayes.data.sources.frames import require_columns
from cre_bayes.data.sources.joined import joined
from cre_bayes.data.variables import label

DERIVED = "(none)"  # as the method of a role that the library sets
TARGETS = ("ate", "att", "overlap")
# The roles that may be a number rather than a column, and the types that mean a number.
NUMBERS: dict[str, Any] = {"propensity": float | np.floating, "cost": Real}
SHARED = ({"outcome", "pseudo_outcome"}, {"cluster", "unit"})  # roles that one column may have


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The arguments of a fit that describe its study. Each is declared here, and nowhere else."""

    outcome: Hashable = declare("column", "The outcome.", MISSING)
    treatment: Hashable = declare("column", "The treatment.", MISSING)
    covariates: Any = declare(
        "columns", "What to adjust for. By default, every column with no other role."
    )
    modifiers: Any = declare("columns", "What rules may mention. By default, the covariates.")
    propensity: Any = declare(
        "own",
        "Known probabilities of treatment, as in a trial. They are never clipped.",
        type="column name or float",
    )
    event: Hashable | None = declare(
        "column",
        "1 where the outcome is the time of an event, and 0 where it is the time of censoring.",
    )
    event_value: Any = declare(
        "text",
        "The value of `event` that marks an event, such as 0 in a censoring flag. Without `event`, "
        "the one of the outcome's two values that is a yes.",
    )
    cluster: Any = declare(
        "column",
        "Rows of a cluster are split, resampled and counted together. Where labels are reused, "
        "list the columns that name a cluster, the outermost first, as in school and class. All "
        "but the last stay covariates.",
        type="column name or list",
    )
    cluster_parts: Any = declare(
        "texts", "The columns that were listed as the `cluster`.", method=DERIVED
    )
    weights: Hashable | None = declare("column", "Survey weights.")
    counts: Hashable | None = declare(
        "column",
        "How many people each row of a tally stands for. The answer is that of the table with each "
        "row repeated so often.",
    )
    exposure: Hashable | None = declare(
        "column", "Time at risk. The outcome is then a count, and effects are rate differences."
    )
    pseudo_outcome: Hashable | None = declare(
        "column",
        "One's own scores, in place of a learner's. Intervals hold only if they are unbiased and "
        "independent from row to row, as doubly robust scores are. A model's predictions, which "
        "lack the outcome's noise, only propose the rules: the learner then makes the scores.",
    )
    predictions: Hashable | None = declare(
        "column", "A `pseudo_outcome` that proved to be no score.", method=DERIVED
    )
    target: str = declare(
        "text",
        "Whose average effect: everyone's, the treated's, or that of rows weighted by e(1 - e).",
        "ate",
        type='{"ate", "att", "overlap"}',
    )
    treated: Any = declare(
        "text", "The treated level, unless the treatment is 0/1, True/False or yes/no."
    )
    drop_missing: bool | str = declare(
        "own",
        'Leave out rows with no outcome, treatment or other special role, with a warning. "adjust" '
        "keeps those that lack only the outcome, and models who is missing.",
        False,
        type='bool or "adjust"',
    )
    subgroups: Any = declare(
        "texts",
        'Subgroups named in advance, written as rules print: `"age > 50 & sex = F"`. A bare '
        "covariate stands for each of its levels, or for its thirds. Bands of your own, closed on "
        'the right, are `{"age": [55, 70], "sex": None}`, or the text `"age cut at 55, 70"`.',
        type="list of str or mapping",
    )
    scale: str = declare(
        "text",
        '"ratio" compares risks, rates or mean amounts, and "odds" the odds of a yes. With '
        '`event`, "hazard" gives hazard ratios; and "risk", "ratio" and "odds" compare the risks '
        "by the horizon. On a scale of ratios, rules multiply.",
        "difference",
        type='{"difference", "ratio", "odds", "risk", "hazard"}',
    )
    horizon: Any = declare(
        "number",
        "With `event`: by default, effects are differences in restricted mean survival time (RMST) "
        "up to it. A hazard ratio needs none.",
    )
    continuous: bool = declare(
        "switch",
        "Whether the treatment is a dose. Effects are then slopes, for one unit of it.",
        False,
    )
    instrument: Hashable | None = declare(
        "column",
        "A binary instrument, such as the offer of a treatment that not all take. Effects are then "
        "those in compliers (the LATE), and `propensity` is the instrument's.",
    )
    offered: Any = declare(
        "text",
        "The instrument's level that is the offer, unless the labels make that plain, as 0/1 or "
        '"invited" and "not invited" do.',
    )
    maximize: bool | None = declare(
        "switch",
        "Whether more of what the effect measures is better: of the outcome, of the time survived, "
        "or of the risk or hazard of the `event`. Plots, reports, `benefits` and the number needed "
        "to treat follow it. Without it, no figure says which arm it favours.",
    )
    as_meant: Any = declare(
        "columns",
        "Columns that are as you mean them, though an error took them for a sign of another "
        "layout, such as a tally or repeated people.",
        (),
    )
    control: Any = declare(
        "text", "The arm that several others are compared with.", method="fit_arms"
    )
    cost: Any = declare(
        "own",
        "The cost of one treatment, in the outcome's units.",
        type="float, column name or mapping",
        method="fit_policy",
    )
    unit: Hashable | None = declare(
        "column", "Which unit of a panel a row is of.", method="fit_panel"
    )
    time: Hashable | None = declare(
        "column", "Which period of a panel a row is of.", method="fit_panel"
    )
    anticipation: int = declare(
        "whole", "How many periods before its start a unit may respond.", 0, method="fit_panel"
    )

    @classmethod
    def of(cls, given: Mapping[str, Any], *methods: str) -> "Roles":
        """Take a call's keywords: those of `fit`, and those of some other methods."""
        public = {name: each for name, each in declared(cls).items() if each.method != DERIVED}
        for name in given:
            if name not in public:
                near = get_close_matches(name, public, 1)
                advice = f"Did you mean {near[0]!r}?" if near else f"They are: {', '.join(public)}."
                raise TypeError(f"There is no role {name!r}. {advice}")
            if public[name].method not in ("fit", *methods):
                raise TypeError(option(name) + f" is for `{public[name].method}`.")
        if not {"outcome", "treatment"} <= set(given):
            raise TypeError("outcome and treatment must each name a column.")
        return cls(**given)

    def __post_init__(self) -> None:
        if isinstance(self.horizon, timedelta | np.timedelta64):  # durations are read as days
            object.__setattr__(self, "horizon", self.horizon / np.timedelta64(1, "D"))
        object.__setattr__(self, "as_meant", tuple(_names(self.as_meant, [])))
        if isinstance(self.cluster, list):  # a tuple may be one column's name
            parts = _names(self.cluster, [])
            if not parts:
                raise ValueError("cluster must name at least one column.")
            is_joined = len(parts) > 1
            object.__setattr__(self, "cluster", joined(parts) if is_joined else parts[0])
            object.__setattr__(self, "cluster_parts", parts if is_joined else None)

    @property
    def adjust(self) -> bool:
        """Whether rows with no outcome are kept, and their absence modelled."""
        return isinstance(self.drop_missing, str) and self.drop_missing == "adjust"

    @property
    def counts_events(self) -> bool:
        """Whether the effect is on the risk or the hazard of an event, and not on its time."""
        return self.event is not None and self.scale != "difference"

    @property
    def event_name(self) -> Any:
        """The column that marks an event or a yes, with the value that does so if it was named."""
        name = self.outcome if self.event is None else self.event
        return name if self.event_value is None else f"{name} = {label(self.event_value)}"

    @property
    def constant_propensity(self) -> float | None:
        return float(self.propensity) if isinstance(self.propensity, float | np.floating) else None

    @property
    def special(self) -> dict[str, Hashable]:
        """Each role other than covariate that a column has."""
        given = {role: getattr(self, role) for role in of_form("column")}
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
        """Return these roles with a column taken out of every list."""
        lists = {role: getattr(self, role) for role in of_form("columns")}
        lists["cluster"] = self.cluster_parts
        given = {role: _names(names, []) for role, names in lists.items() if names is not None}
        kept: dict[str, Any] = {k: [each for each in v if each != name] for k, v in given.items()}
        return replace(self, **kept)

    def resolve(self, columns: Sequence[Hashable]) -> "Roles":
        """Check the roles against a table's columns, and list the covariates and modifiers."""
        taken = list(self.special.values())
        if self.cluster_parts:
            require_columns(self.cluster_parts, columns, "as a part of the cluster")
            columns = [*(name for name in columns if name != self.cluster), self.cluster]
            taken.append(self.cluster_parts[-1])
        self._check_special(columns)
        require_columns(self.as_meant, columns, "in `as_meant`")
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


def of_form(form: str) -> list[str]:
    return [name for name, each in declared(Roles).items() if each.form == form]


def _plain(value: Any) -> Any:
    """Turn arms into their labels, and NumPy's scalars into Python's."""
    if isinstance(value, Mapping):
        return {label(arm): _plain(each) for arm, each in value.items()}
    return value.item() if isinstance(value, np.generic) else value


def subgroup_texts(given: Any) -> list[str]:
    """List the named subgroups as text. An earlier result's rules count as their text."""
    if isinstance(given, Mapping):
        given = [bands_text(name, cuts) for name, cuts in given.items()]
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
