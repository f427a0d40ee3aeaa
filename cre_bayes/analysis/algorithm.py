"""The paper's Algorithm 1, on a study that has been split."""

from collections.abc import Iterator

import numpy as np

from cre_bayes.analysis.findings import Findings, Sizes, package_versions
from cre_bayes.analysis.learning import learn_halves, most_precise
from cre_bayes.analysis.plan import Plan
from cre_bayes.analysis.search import HALVES, SEARCHES
from cre_bayes.checks.bias import implied_bias
from cre_bayes.checks.convergence import trace_chains
from cre_bayes.checks.heterogeneity import Heterogeneity, calibration_slope, omnibus_p_value
from cre_bayes.checks.predictive import simulate_outcomes
from cre_bayes.checks.records import keep_records
from cre_bayes.data.study import Study
from cre_bayes.inference.bar import Bar
from cre_bayes.inference.curves import effect_curves
from cre_bayes.inference.infer import infer
from cre_bayes.inference.modifiers import Modifiers, rank_modifiers
from cre_bayes.inference.prespecified import parse_subgroups
from cre_bayes.inference.scores import Half, Scored
from cre_bayes.kinds import kind_of
from cre_bayes.kinds.two_arms import Group
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.discover import discover, propose
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.rule import Rule


def analyse(plan: Plan, study: Study, seed: int, runner: Runner) -> Findings:
    seeds: Iterator[int] = iter(spawn(seed, 8)[1:])  # the first made the split
    search, settings = SEARCHES[plan.search], plan.discovery

    # Pseudo-outcomes, and what every row says of each variable alone.
    halves, overlap = learn_halves(plan, study, [next(seeds) for _ in range(3)], runner)
    everyone, precise = Scored(halves), [most_precise(half) for half in halves]
    budget = Budget.over(everyone.modifiers, everyone.scores.count, plan.max_depth)
    modifiers = rank_modifiers(everyone, budget, settings, runner)

    # Discovery. If its rows also measure the rules, a bar over all rules stands in for the split.
    bar = (
        Bar(everyone, budget, plan.significance, modifiers.rules[:1])
        if search.reuses_rows
        else None
    )
    proposing, selecting = spawn(next(seeds), 2)
    evidence = _evidence(precise[search.finding])
    proposer = propose(evidence, plan.max_depth, settings, proposing)
    discovered = discover(evidence, proposer, budget, settings, selecting, bar)
    if search.reuses_rows:  # the calibration slope needs predictions that are held out
        proposer = propose(_evidence(precise[:1]), plan.max_depth, settings, proposing)

    # Inference: the pseudo-outcomes' projection on the rules.
    inference, raw = infer(
        everyone,
        search.measuring,
        discovered,
        parse_subgroups(study),
        bar or plan.significance,
        plan.covariance,
        next(seeds),
        runner,
    )

    kept = inference.pruned.rules
    chains = [trace_chains(*each, kept) for each in zip(halves, raw, strict=True)]
    reported, kind = [discovered.rules[i] for i in kept], kind_of(study.about)
    return Findings(
        about=study.about,
        sizes=Sizes.of(study),
        settings=plan.describe() | {"scores": halves[1].scoring.name},
        seed=seed,
        versions=dict(package_versions()),
        discovered=discovered,
        inference=inference,
        heterogeneity=_heterogeneity(precise, proposer, modifiers),
        chains={half: each for half, each in zip(HALVES, chains, strict=True) if each},
        overlap=overlap,
        predictive=simulate_outcomes(halves[1], next(seeds)),
        records=keep_records(everyone, study.discovery, reported),
        bias=implied_bias(everyone, next(seeds), runner),
        modifiers=modifiers,
        curves=effect_curves(everyone, runner),
        survival=kind.curves(_groups(everyone, search.measuring, reported)),
        **kind.measure(everyone),
    )


def _groups(everyone: Scored, measuring: slice, rules: list[Rule]) -> list[Group]:
    rows = Scored(everyone.halves[measuring])
    named = everyone.masks(list(parse_subgroups(everyone.study).values()))
    groups = [(everyone, np.ones(len(everyone.study), bool))]
    for scored, masks in ((rows, rows.masks(rules)), (everyone, named)):
        groups += [(scored, side) for mask in masks.T for side in (mask, ~mask)]
    return groups


def _evidence(halves: list[Half]) -> Evidence:
    rows = Scored(halves)
    draws = rows.spaced_totals if any(half.fitted.posterior for half in halves) else None
    pseudo_outcome = np.concatenate([half.pseudo_outcome for half in halves])
    mass = rows.study.mass
    return Evidence(rows.modifiers, pseudo_outcome, mass=mass, draws=draws, **vars(rows.scores))


def _heterogeneity(
    precise: list[Half], proposer: Proposer | None, modifiers: Modifiers
) -> Heterogeneity:
    held_out = Scored(precise[1:])
    predicted = np.zeros(len(held_out.study))
    if proposer:
        predicted = proposer.stretch * proposer.predict(held_out.modifiers)
    p_value = omnibus_p_value(Scored(precise), modifiers.allowance.p_values.min(initial=1))
    return Heterogeneity(*calibration_slope(held_out.scores, predicted), p_value)
