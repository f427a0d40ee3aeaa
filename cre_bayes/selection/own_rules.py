"""Rules that a user hands to a step: read, and refused unless the study can test them."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes.data.columns.roles import subgroup_texts
from cre_bayes.data.limits import MIN_CLUSTERS
from cre_bayes.data.sites import can_modify
from cre_bayes.data.study import Study
from cre_bayes.inference.infer import inestimable
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Rule, variables_of
from cre_bayes.selection.discover import Candidate, Discovered

PROBLEMS = {
    "too few rows": "leaves too few rows, events or clusters of an arm on one side. Widen it",
    "dependent": "follows from the rules before it. Leave it out",
}


def extra_rules(given: Iterable[Any], study: Study, max_depth: int) -> list[Rule]:
    """Read rules for the pool. The error rate is shared only among those that a search may find."""
    rules = _parsed(given, study)
    modifiers = {study.about.variables[j].name for j in study.about.modifiers}
    for rule in rules:
        _refuse_sites(rule, study)
        if others := [name for name in rule.variables if name not in modifiers]:
            raise DataError(
                f"The rule {str(rule)!r} mentions {others[0]!r}, which is no modifier. Add it to "
                + option("modifiers")
                + ", or measure the rule by `estimate(pseudo, rules=[...])`."
            )
        if len(rule) > max_depth:
            raise ValueError(
                f"The rule {str(rule)!r} has {len(rule)} conditions, which needs "
                + option("max_depth", len(rule))
                + "."
            )
    return rules


def fixed_rules(given: Iterable[Any], scored: ScoredStudy) -> Discovered:
    rules = _parsed(given, scored.study)
    for rule in rules:
        _refuse_sites(rule, scored.study)
    for position, reason in inestimable(scored, scored.masks(rules)).items():
        raise DataError(f"The rule {str(rules[position])!r} {PROBLEMS[reason]}.")
    candidates = [Candidate(str(rule), len(rule), 0, np.nan, None) for rule in rules]
    return Discovered(rules, candidates, weights=[1.0] * len(rules), signs=[1.0] * len(rules))


def _refuse_sites(rule: Rule, study: Study) -> None:
    for variable in variables_of(rule):
        if not can_modify(study, variable):
            raise DataError(
                f"The rule {str(rule)!r} describes sites, by {variable.name!r}. No rule may name "
                f"a site, or describe one of fewer than {MIN_CLUSTERS}. For the effect in these "
                "sites alone, give it in " + option("subgroups") + "."
            )


def _parsed(given: Iterable[Any], study: Study) -> list[Rule]:
    rules = (parse_rule(text, study.about.variables) for text in subgroup_texts(given))
    return list(dict.fromkeys(rules))
