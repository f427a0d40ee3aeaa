"""Subgroups that were named in advance, and so can be measured on every row with no allowance."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from math import inf
from typing import NamedTuple

import numpy as np

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.bands import read_cuts, split_bands
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.support import shortfall
from cre_bayes.inference.tallies import Tally
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Condition, Rule, holds, rule_of, undecided

MOST_LEVELS = 30
FEW_VALUES = 5  # a number with more is cut into thirds
SLACK = 0.05  # of a third, by which a cut may move to reach a round number
MISSING = "(missing)"


class Named(NamedTuple):
    rule: Rule
    level: str | None = None  # its label, if it is one level of a variable that was named bare


@dataclass(frozen=True)
class Prespecified:
    text: str
    estimates: Estimates  # the ATE, the effect outside, and the difference inside
    tallies: list[Tally]  # inside, outside, and any rows of which a missing value leaves it unknown
    rule: Rule | None
    level: str | None
    sides: Estimates | None  # the effects in each of those; NaN if one cannot be estimated
    p_interaction: float  # over all the levels of its variable; NaN if it is a condition
    p_trend: float | None  # NaN without three ordered levels; None if its release had no such test

    @property
    def variable(self) -> Hashable | None:
        """The variable that it is a level of, if that was named bare."""
        return None if self.level is None or self.rule is None else self.rule.variables[0]


def parse_subgroups(study: Study) -> dict[str, Named]:
    """Return each subgroup by its text; or an error, if one cannot be read or makes no sense."""
    about = study.about
    by_name = {str(variable.name): variable for variable in about.variables}
    columns = study.columns
    named: dict[str, Named] = {}
    for text in [] if about.roles.subgroups is None else about.roles.subgroups:
        name, cuts = (text, None) if text in by_name else split_bands(text)
        if study.site is not None and text == str(about.roles.cluster):
            _require_few_levels(text, len(about.site_labels))  # they are shown as `sites` has them
        elif name in by_name:
            variable = by_name[name]
            if variable.name in [each.rule.variables[0] for each in named.values() if each.level]:
                raise DataError(f"{name!r} is named twice. Give it one set of bands.")
            values = None if cuts is None else read_cuts(variable, cuts)
            named |= _levels(variable, columns[variable], study.count, values)
        elif cuts is not None:
            raise DataError(
                f"There is no covariate {name!r} to cut into bands. Choose from: "
                f"{', '.join(list(by_name)[:30])}."
            )
        elif text not in named:
            named[text] = Named(parse_rule(text, about.variables))
            _require_two_sides(study, text, named[text].rule)
    return named


def subgroup_shortfall(study: Study, rule: Rule) -> str | None:
    mask = holds(rule, study.columns)
    arms = study.about.roles.pseudo_outcome is None
    for side in _sides(study, rule):
        if need := shortfall(study, side, arms):
            return need
    return study.record.contrast_shortfall(study, mask, True)


def _sides(study: Study, rule: Rule) -> list[np.ndarray]:
    mask = holds(rule, study.columns)
    return [mask, ~mask & ~undecided(rule, study.columns)]


def _require_two_sides(study: Study, text: str, rule: Rule) -> None:
    """Refuse a condition that no number of further rows like these could measure."""
    mask, _ = sides = _sides(study, rule)
    if not all(side.any() for side in sides):
        need: str | None = "rows"
    elif any(shortfall(study, side, own_needs=False) for side in sides):
        return
    else:
        need = subgroup_shortfall(study, rule)
    if need is not None:
        raise DataError(
            f"The subgroup {text!r} holds {study.count @ mask:,.0f} of {study.rows:,} rows. "
            f"Each arm needs {need} both inside and outside it. Redefine it, or take it out of "
            + option("subgroups")
            + "."
        )


def _levels(
    variable: Variable, values: np.ndarray, count: np.ndarray, cuts: list[float] | None
) -> dict[str, Named]:
    present = np.unique(values[~np.isnan(values)]).tolist()
    if cuts is not None:
        _require_few_levels(variable.name, len(cuts) + 1)
        levels = list(_bands(variable, cuts))
        _require_filled([text for text, _ in levels], variable, present, cuts)
    elif variable.levels or len(present) <= FEW_VALUES:
        _require_few_levels(variable.name, len(present))
        levels = list(_each_value(variable, present))
    else:
        axis = Axis.learn(variable, values, count, 3, SLACK)
        levels = list(_bands(variable, axis.cuts.tolist()))
    if np.isnan(values).any():
        ends = (-inf, inf) if variable.unordered else (inf, -inf)
        missing = rule_of([Condition(variable, *ends, missing=True)])
        levels.append((str(missing), Named(missing, MISSING)))
    return dict(levels)


def _each_value(variable: Variable, values: list[float]) -> Iterator[tuple[str, Named]]:
    ranges = pairwise([-inf, *values[:-1], inf])
    for value, ends in zip(values, ranges, strict=True):
        if variable.unordered:
            condition = Condition(variable, levels=(int(value),))
        else:
            condition = Condition(variable, *ends)
        label = variable.show(value)
        yield f"{variable.name} = {label}", Named(rule_of([condition]), label)


def _bands(variable: Variable, cuts: list[float]) -> Iterator[tuple[str, Named]]:
    for low, high in pairwise([-inf, *cuts, inf]):
        rule = rule_of([Condition(variable, low, high)])
        if low == -inf:
            label = f"<= {variable.show(high)}"
        elif high == inf:
            label = f"> {variable.show(low)}"
        else:
            label = f"> {variable.show(low)} to {variable.show(high)}"
        yield str(rule), Named(rule, label)


def _require_filled(
    bands: list[str], variable: Variable, present: list[float], cuts: list[float]
) -> None:
    sizes = np.bincount(np.searchsorted(cuts, present), minlength=len(bands))
    if not sizes.all():
        raise DataError(
            f"No row has {bands[sizes.argmin()]}: its values run from {variable.show(present[0])} "
            f"to {variable.show(present[-1])}. List only the cuts between bands, in those units."
        )


def _require_few_levels(name: Hashable, count: int) -> None:
    if count > MOST_LEVELS:
        raise DataError(
            f"The subgroup variable {name!r} has {count:,} levels, and at most {MOST_LEVELS} can "
            "be shown. Merge some, or take it out of " + option("subgroups") + "."
        )
