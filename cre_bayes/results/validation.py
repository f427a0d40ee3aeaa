"""A second study: the rules that a first one reported, measured on new rows with no search."""

from collections.abc import Iterator
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.algorithm import analyse
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Description, Study
from cre_bayes.diagnostics.replication import Earlier
from cre_bayes.diagnostics.sketch import shared_rows, sketch_of
from cre_bayes.diagnostics.warning import warn_of_data, warn_of_verdicts
from cre_bayes.inference.prespecified import Named, subgroup_shortfall
from cre_bayes.results.findings import Findings
from cre_bayes.results.second_table import kept_as, read_like, translated
from cre_bayes.rules.rule import Rule, holds
from cre_bayes.rules.settings import Discovery
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.plan import ScoringPlan, as_learner, learner_of
from cre_bayes.scores.scoring import Weighting
from cre_bayes.scores.several_arms import comparisons
from cre_bayes.scores.tasks import Task
from cre_bayes.selection.discover import Candidate, Discovered
from cre_bayes.selection.plan import SearchPlan
from cre_bayes.selection.searches import EarlierRules


def validate(first: Findings, data: Any, learner: Any, runner: Runner, **layout: Any) -> Findings:
    """Measure the first study's reported rules on `data`, with its roles and settings."""
    source = Source.of(data)
    about = replace(first.about, roles=kept_as(first.about.roles, layout, source))
    plan, study = _prepare(first, about, source, learner, runner)
    with one_thread_each():
        study, weighting = _same_comparison(first, plan, study, runner)
    study = study.noting(*_rows_seen_before(first, study))
    warn_of_data(study)
    found = _measure(first, plan, study, weighting, runner)
    warn_of_verdicts(found.judged())
    return found


def _prepare(
    first: Findings, about: Description, source: Source, learner: Any, runner: Runner
) -> tuple[ScoringPlan, Study]:
    notices = []
    if learner is None and first.scoring.learner is not None:
        learner = learner_of(first.scoring.learner)
    elif learner is None:
        learner = "bcf"
        notices.append(
            "The first study's learner held a model of your own, which a result does not keep, so "
            "the default took its place. Pass it as `learner` to use it again."
        )
    plan = _plan_like(first.settings, as_learner("learner", learner))
    table, of_table = read_like(about, first.group_rules, source, runner)
    study = plan.prepare(table, first.seed, runner).noting(*of_table, *notices)
    return plan, replace(study, about=replace(study.about, only=first.about.only))


def _rows_seen_before(first: Findings, study: Study) -> Iterator[str]:
    sketch = sketch_of(study)
    if first.scoring.records is None or first.scoring.records.sketch is None or sketch is None:
        return
    if shared := shared_rows(first.scoring.records.sketch, sketch):
        yield (
            f"About {shared / study.rows:.0%} of these rows were already in the first study, so "
            "this is no independent test. Leave them out."
        )


def _plan_like(settings: dict[str, Any], learner: Learner) -> ScoringPlan:
    scores = "plugin" if settings["scores"] == "plugin" else "corrected"
    return ScoringPlan(learner, learner, None, scores, settings["clip"], settings["collapse"])


def _search_like(settings: dict[str, Any], search: EarlierRules) -> SearchPlan:
    names = [each.name for each in fields(Discovery) if each.name in settings]
    discovery = Discovery(**{name: settings[name] for name in names})
    carried = {name: settings[name] for name in ("max_depth", "significance", "covariance")}
    return SearchPlan(search, discovery=discovery, **carried)


def _measure(
    first: Findings, plan: ScoringPlan, study: Study, weighting: Weighting, runner: Runner
) -> Findings:
    # Each rule is also measured alone, as are the subgroups that the first study named.
    named = dict(_measurable(first, study))
    rules = {
        text: named[text].rule
        for text in first.labels()
        if text in named and not subgroup_shortfall(study, named[text].rule)
    }
    first_named = [each.text for each in first.inference.prespecified]
    named = {text: each for text, each in named.items() if text in [*rules, *first_named]}
    about = replace(study.about, roles=replace(study.about.roles, subgroups=list(named)))
    study = replace(study, about=about, discovery=np.zeros(len(study), bool))
    for text in first_named:
        if text not in named:
            study = study.noting(f"The subgroup {text!r} has no rows here, or all.")
    search = _search_like(first.settings, EarlierRules(_given(first, rules), named))
    found = analyse(plan, search, Task(study, first.seed, weighting), runner)
    earlier = Earlier(
        labels=first.labels(),
        places=[list(rules).index(text) if text in rules else -1 for text in first.labels()],
        rows=first.sizes.rows,
        estimates=first.decomposition().estimates,
        sides=[each for each in (first.inference.subgroups, first.inference.outside) if each],
    )
    return replace(found, earlier=earlier)


def _measurable(first: Findings, study: Study) -> Iterator[tuple[str, Named]]:
    """Yield the first study's rules and named subgroups that divide these rows."""
    levels = {each.text: each.level for each in first.inference.prespecified}
    for text, old in zip(first.group_labels, first.group_rules, strict=True):
        rule = translated(old, study.about.variables)
        if rule is not None and 0 < holds(rule, study.columns).sum() < len(study):
            yield text, Named(rule, levels.get(text))


def _given(first: Findings, rules: dict[str, Rule]) -> Discovered:
    stability = {each.text: each.stability for each in first.discovered.candidates}
    signs = dict(
        zip(first.labels(), np.sign(first.decomposition().estimates.value[2:]), strict=True)
    )
    return Discovered(
        list(rules.values()),
        [Candidate(str(rule), len(rule), 0, stability[text], None) for text, rule in rules.items()],
        weights=[1.0] * len(rules),
        signs=[float(signs[text]) for text in rules],
    )


def _same_comparison(
    first: Findings, plan: ScoringPlan, study: Study, runner: Runner
) -> tuple[Study, Weighting]:
    if not study.about.arms:
        return study, plan.weigh(study, first.seed, runner)
    if first.about.treated not in study.about.arms:
        raise DataError(
            f"The new rows have no arm {first.about.treated!r} in {first.about.roles.treatment!r}. "
            "Give it the label that it had in the first study."
        )
    pairs = comparisons(plan, study, first.seed, runner)
    return pairs[study.about.arms.index(first.about.treated) - 1]
