"""A second study's table, read as the first study's was."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from math import inf
from typing import Any, NamedTuple

import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.prepare import Known, Table
from cre_bayes.data.sources.frames import column_of, require_columns
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Description
from cre_bayes.data.variables import UNSEEN, Variable, factorize, in_natural_order, label
from cre_bayes.designs import read
from cre_bayes.rules.rule import Condition, Rule, parts_of, rule_of

# The roles that say how a table is kept, in which two studies of one question may differ.
LAYOUT = ("as_meant", "cluster", "counts", "event_value", "weights")


class Levels(NamedTuple):
    present: set[str]
    declared: list[str]  # in order, if the column is an ordered category


def kept_as(roles: Roles, layout: Mapping[str, Any], source: Source) -> Roles:
    """Return the first study's roles, but for what is said of the second table's layout."""
    if unknown := [name for name in layout if name not in LAYOUT]:
        raise TypeError(f"A second study takes no {unknown[0]!r}, only {', '.join(LAYOUT)}.")
    implied: dict[str, Any] = {"cluster_parts": None} if "cluster" in layout else {}
    if layout.get("counts") == roles.weights:
        implied["weights"] = None
    changed = replace(roles, **{**implied, **layout})
    if "as_meant" in layout:
        require_columns(changed.as_meant, source.columns, "in `as_meant`")
    return replace(changed, as_meant=(*roles.as_meant, *changed.as_meant))


def read_like(
    first: Description, rules: list[Rule], source: Source, runner: Runner
) -> tuple[Table, list[str]]:
    """Return the table, with the first fit's covariates and their levels; and any notices."""
    source, notices = _same_level(first, source, runner)
    used = {variable.name: variable for variable in first.variables}
    covariates = [name for name in first.roles.covariates if name in used]
    modifiers = [name for name in first.roles.modifiers if name in used]
    roles = replace(first.roles, covariates=covariates, modifiers=modifiers, subgroups=None)
    source = source.joining(roles.cluster_parts)
    meant = [name for name in roles.as_meant if source.columns.count(name) == 1]
    roles = replace(roles, as_meant=meant)
    require_columns(covariates, source.columns, "as a covariate or modifier")

    needed = tuple({name: None for rule in rules for name in rule.variables})
    variables = [used[name] for name in covariates if name != roles.cluster]
    levels = _levels_of(source, [each.name for each in variables if each.levels], runner)
    known = []
    for variable in variables:
        if not variable.levels:
            known.append(variable)
        elif wider := _widened(variable, levels[variable.name], variable.name in needed, notices):
            known.append(wider)
    return read(source, roles, runner, Known(tuple(known), needed)), notices


def translated(rule: Rule, variables: tuple[Variable, ...]) -> Rule | None:
    """Restate a rule for the second study's variables, unless it lacks one of them."""
    by_name = {variable.name: variable for variable in variables}
    if not set(rule.variables) <= set(by_name):
        return None
    return rule_of(_on(part, by_name[part.variable.name]) for part in parts_of(rule))


def _on(part: Condition, variable: Variable) -> Condition:
    old = part.variable
    if not old.levels:
        return replace(part, variable=variable)
    position = {text: i for i, text in enumerate(variable.levels)}
    if old.unordered:
        levels = tuple(position[text] for i in part.levels if (text := old.show(i)) in position)
        return replace(part, variable=variable, levels=levels)
    low, high = (
        end if abs(end) == inf else float(position[old.show(end)]) for end in (part.low, part.high)
    )
    return replace(part, variable=variable, low=low, high=high)


def _same_level(first: Description, source: Source, runner: Runner) -> tuple[Source, list[str]]:
    """Keep the rows of the level of `fit_by` that the first result is of."""
    if first.only is None or first.only[0] not in source.columns:
        return source, []
    by, level = first.only
    present = _levels_of(source, [by], runner)[by].present
    opening = f"The first result is of the rows with {by} = {level}"
    if level not in present:
        return source, [f"{opening}. This table has none, so all its rows were used."]
    notices = [f"{opening}, so only those were used here."] if len(present) > 1 else []
    return source.where(by, level), notices


def _widened(
    variable: Variable, levels: Levels, is_needed: bool, notices: list[str]
) -> Variable | None:
    """Return a variable with any new levels too; or None, if it is to be read afresh."""
    labels = in_natural_order(levels.present)
    codes = variable.encode(pd.Series(labels, dtype=object))
    new = [text for text, code in zip(labels, codes, strict=True) if code == UNSEEN]
    if not new:
        return variable
    if not is_needed:
        return None
    listed = ", ".join(map(repr, new[:5]))
    problem = f"Column {variable.name!r} has levels that the first study lacked: {listed}."
    if len(new) == len(labels):
        known = ", ".join(map(repr, variable.levels[:5]))
        raise DataError(f"{problem} It has none of the first's, such as {known}. Recode it so.")
    if variable.unordered:
        notices.append(f"{problem} A rule that lists levels does not hold for these.")
        return replace(variable, levels=(*variable.levels, *new))
    if tuple(text for text in levels.declared if text in variable.levels) == variable.levels:
        return replace(variable, levels=tuple(levels.declared))
    raise DataError(
        f"{problem} Their place in its order is unknown. Recode them, or make it an ordered "
        "category that has the first study's levels too."
    )


def _levels_of(source: Source, names: list[Hashable], runner: Runner) -> dict[Hashable, Levels]:
    if not names:
        return {}
    parts = source.map_all(partial(_levels_in, names), names, runner)
    return {
        name: Levels(set().union(*(each.present for each in own)), own[0].declared)
        for name, own in zip(names, zip(*parts, strict=True), strict=True)
    }


def _levels_in(names: list[Hashable], frame: pd.DataFrame) -> list[Levels]:
    found = []
    for name in names:
        column = column_of(frame, name)
        is_ordered = isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered
        declared = [label(each) for each in column.cat.categories] if is_ordered else []
        found.append(Levels(set(factorize(column)[1]), declared))
    return found
