"""Subgroups that were named in advance, and so can be measured on every row with no allowance."""

from dataclasses import dataclass

from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.scores import MIN_CLUSTERS, MIN_ROWS, enough_rows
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
        if not all(
            enough_rows(study, side, about.roles.pseudo_outcome is None) for side in (mask, ~mask)
        ):
            raise DataError(
                f"The subgroup {text!r} holds {study.count @ mask:,.0f} of {study.rows:,} rows. "
                f"Each arm needs {MIN_ROWS} rows{f' in {MIN_CLUSTERS} clusters' * study.clustered} "
                + f"and {MIN_EVENTS} events " * about.ratio
                + "both inside and outside it. Redefine it, or take it out of "
                + option("subgroups")
                + "."
            )
    return rules
