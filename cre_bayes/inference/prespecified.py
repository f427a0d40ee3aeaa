"""Subgroups that were named in advance, and so can be measured on every row with no allowance."""

from dataclasses import dataclass

from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.support import shortfall
from cre_bayes.inference.tallies import Tally
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Rule, holds


@dataclass(frozen=True)
class Prespecified:
    text: str
    estimates: Estimates  # the ATE, the effect outside, and the difference inside
    tallies: list[Tally]  # inside and outside
    rule: Rule | None  # None before format version 5, which has only its text


def parse_subgroups(study: Study) -> dict[str, Rule]:
    """Return each subgroup's rule, by its text; or an error, if it cannot be read or measured."""
    about = study.about
    if about.roles.subgroups is None:
        return {}
    rules = {text: parse_rule(text, about.variables) for text in about.roles.subgroups}
    columns = study.columns
    for text, rule in rules.items():
        mask = holds(rule, columns)
        if need := subgroup_shortfall(study, rule):
            raise DataError(
                f"The subgroup {text!r} holds {study.count @ mask:,.0f} of {study.rows:,} rows. "
                f"Each arm needs {need} both inside and outside it. Redefine it, or take it out of "
                + option("subgroups")
                + "."
            )
    return rules


def subgroup_shortfall(study: Study, rule: Rule) -> str | None:
    mask = holds(rule, study.columns)
    arms = study.about.roles.pseudo_outcome is None
    for side in (mask, ~mask):
        if need := shortfall(study, side, arms):
            return need
    return study.record.contrast_shortfall(study, mask, True)
