"""Subgroups that were named in advance, and so can be measured on every row with no allowance."""

from dataclasses import dataclass

from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.support import contrast_shortfall, shortfall
from cre_bayes.inference.tallies import Tally
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Rule, holds


@dataclass(frozen=True)
class Prespecified:
    text: str
    estimates: Estimates  # the ATE, the effect outside, and the difference inside
    tallies: list[Tally] | None  # inside and outside; None if saved before format version 3


def parse_subgroups(study: Study) -> dict[str, Rule]:
    """Each subgroup's rule, by its text; or an error, if it cannot be read or measured."""
    about = study.about
    rules = {text: parse_rule(text, about.variables) for text in about.roles.subgroups or ()}
    columns = dict(zip(about.variables, study.x.T, strict=True))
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
    mask = holds(rule, dict(zip(study.about.variables, study.x.T, strict=True)))
    arms = study.about.roles.pseudo_outcome is None
    sides = shortfall(study, mask, arms) or shortfall(study, ~mask, arms)
    return sides or contrast_shortfall(study, mask)
