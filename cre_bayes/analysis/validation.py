"""A second study: the rules that a first one reported, measured on new rows with no search."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from cre_bayes.analysis.algorithm import analyse
from cre_bayes.analysis.findings import Earlier, Findings
from cre_bayes.analysis.plan import LEARNERS, Plan
from cre_bayes.data.prepare import Table
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError
from cre_bayes.inference.prespecified import subgroup_shortfall
from cre_bayes.kinds.several_arms import comparisons
from cre_bayes.learners.base import Learner
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.discover import Candidate, Discovered
from cre_bayes.rules.parsing import parse_rule
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.settings import Discovery
from cre_bayes.threads import one_thread_each

CARRIED = ("max_depth", "covariance", "clip", "collapse", "significance", "discovery_share")


def prepare(first: Findings, data: Any, learner: Any, runner: Runner) -> tuple[Plan, Study]:
    """With the first study's roles and settings."""
    settings, notices = first.settings, []
    if learner is None and (learner := _rebuilt(str(settings["inference_learner"]))) is None:
        notices.append(
            "The first study's learner held a model of your own, which a result does not keep, so "
            "the default took its place. Pass it as `learner` to use it again."
        )
    own = {each.name: settings[each.name] for each in fields(Discovery) if each.name in settings}
    plan = Plan.of(
        learner=learner or "bcf",
        inference_learner=None,
        discovery=Discovery(**own),  # type: ignore[arg-type]
        search="all",
        scores="plugin" if settings["scores"] == "plugin" else "corrected",
        **{name: settings[name] for name in CARRIED},
    )
    roles = replace(first.about.roles, subgroups=None)
    return plan, plan.prepare(
        Table.check(Source.of(data), roles, runner), first.seed, runner
    ).noting(*notices)


def validate(first: Findings, plan: Plan, study: Study, runner: Runner) -> Findings:
    with one_thread_each():
        if study.about.arms:
            study = _same_arm(first, plan, study, runner)
        rules = dict(_measurable(first.labels(), study))
        # Each is also measured alone, as are the subgroups that the first study named.
        named = dict(_measurable([*rules, *(first.about.roles.subgroups or ())], study))
        about = replace(study.about, roles=replace(study.about.roles, subgroups=list(named)))
        lost = [text for text in first.about.roles.subgroups or () if text not in named]
        study = replace(study, about=about, discovery=np.zeros(len(study), bool))
        study = study.noting(*(f"The subgroup {text!r} has too few rows here." for text in lost))
        found = analyse(plan, study, first.seed, runner, _given(first, rules))
    places = [list(rules).index(text) if text in rules else -1 for text in first.labels()]
    sides = [each for each in (first.inference.subgroups, first.inference.outside) if each]
    earlier = Earlier(
        first.labels(), places, first.sizes.rows, first.decomposition().estimates, sides
    )
    return replace(found, earlier=earlier, settings=found.settings | {"search": "none"})


def _measurable(texts: list[str], study: Study) -> Iterator[tuple[str, Rule]]:
    for text in texts:
        with suppress(DataError):  # the new rows lack a level, or a covariate does not vary
            if not subgroup_shortfall(study, rule := parse_rule(text, study.about.variables)):
                yield text, rule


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


def _same_arm(first: Findings, plan: Plan, study: Study, runner: Runner) -> Study:
    if first.about.treated not in study.about.arms:
        raise DataError(
            f"The new rows have no arm {first.about.treated!r} in {first.about.roles.treatment!r}. "
            "Give it the label that it had in the first study."
        )
    pairs = comparisons(study, plan.propensity_model, plan.clip, spawn(first.seed, 2)[1], runner)
    return pairs[study.about.arms.index(first.about.treated) - 1]


def _rebuilt(text: str) -> Learner | None:
    """From its recorded text, if that names a built-in learner with plain settings."""
    classes = {each.__name__: each for each in LEARNERS.values()}
    with suppress(SyntaxError, ValueError, LookupError, AttributeError, TypeError):
        call: Any = ast.parse(text, mode="eval").body
        return classes[call.func.id](**{k.arg: ast.literal_eval(k.value) for k in call.keywords})
    return None
