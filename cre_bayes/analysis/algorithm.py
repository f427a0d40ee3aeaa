"""The paper's Algorithm 1: score the rows, discover rules, and measure them."""

from dataclasses import replace
from functools import partial

import numpy as np

from cre_bayes.analysis.findings import Findings, Sizes, package_versions
from cre_bayes.analysis.learning import Weighting, score, weigh
from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.bias import implied_bias
from cre_bayes.checks.convergence import Chains, trace_chains
from cre_bayes.checks.heterogeneity import Heterogeneity, calibration
from cre_bayes.checks.predictive import simulate_outcomes
from cre_bayes.checks.records import keep_records
from cre_bayes.checks.settling import drift
from cre_bayes.data.splitting import half_of
from cre_bayes.data.study import Study
from cre_bayes.inference.averaging.shrunk import regress_terms
from cre_bayes.inference.averaging.sums import sum_terms
from cre_bayes.inference.bar import Bar
from cre_bayes.inference.bootstrap import replicate
from cre_bayes.inference.curves import effect_curves
from cre_bayes.inference.infer import infer
from cre_bayes.inference.modifiers import rank_modifiers
from cre_bayes.inference.prespecified import parse_subgroups
from cre_bayes.inference.scores import Scored
from cre_bayes.kinds import kind_of
from cre_bayes.parallel import Runner, spawn
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.discover import Discovered, discover
from cre_bayes.rules.pool import propose
from cre_bayes.rules.rule import Rule

# The discovery half shortlists the rules that reach this share of the t² that all the rows would
# need at this level. Half the rows explain half as much, and a little more keeps out noise.
SHORTLIST, LEVEL = 0.6, 0.05


def analyse(
    plan: Plan, study: Study, seed: int, runner: Runner, given: Discovered | None = None
) -> Findings:
    """Rules that are `given` were found elsewhere, so every row measures them and all are kept."""
    weighing, learning, finding, predicting, selecting, *seeds = spawn(seed, 8)[1:]  # 0: the split
    split, kind, settings = plan.search == "split", kind_of(study.about), plan.discovery

    weighting = weigh(plan, study, weighing, runner)
    finder = scored = score(plan, plan.inference_learner, study, weighting, learning, runner)
    if given is None:
        finder = _finder(plan, study, scored, weighting, finding, runner)

    # The pool of all the rows serves the modifiers and the posterior, and selection unless one
    # half must find the rules so that the other can measure them.
    budget = Budget.over(scored.modifiers, study.count, plan.max_depth)
    bar = Bar(scored, budget, plan.significance)
    proposing = scored if split else finder
    evidence = replace(scored.evidence(), pseudo_outcome=proposing.pseudo_outcome)
    pool = propose(evidence, bar, settings)

    guard: Bar | float
    if given is not None:
        discovered, guard = given, 1.0
    elif split:
        half = propose(finder.evidence(), Bar(finder, budget, LEVEL, SHORTLIST), settings)
        discovered, guard = discover(half, settings, selecting), plan.significance
    else:  # rivals would need fresh rows
        discovered, guard = discover(pool, replace(settings, rivals=0), selecting), bar

    measured, named = ~(study.discovery & split), parse_subgroups(study)
    inference, raw = infer(
        scored, measured, discovered, named, guard, plan.covariance, seeds[0], runner
    )
    tested = [discovered.rules[i] for i in inference.full.rules]
    reported = [discovered.rules[i] for i in inference.pruned.rules]
    modifiers = rank_modifiers(scored, pool, runner)
    sums = sum_terms(scored, pool, kind.size(scored))
    shrinkage = regress_terms(scored, sums, tested, reported, [*named.values()], modifiers.rules)

    slope = (np.nan, np.nan)
    if given is None:
        slope = calibration(scored, finder if split else None, plan.max_depth, settings, predicting)
    drifts = partial(drift, scored, reported, measured, list(named.values()))
    own = trace_chains(scored, raw, inference.pruned.rules, drifts)
    chains = {"discovery": own if finder is scored else trace(finder, reported, runner)}
    return Findings(
        about=study.about,
        sizes=Sizes.of(study),
        settings=plan.describe() | {"scores": scored.scoring.name},
        seed=seed,
        versions=dict(package_versions()),
        chains={name: each for name, each in (chains | {"inference": own}).items() if each},
        discovered=discovered,
        inference=inference,
        heterogeneity=Heterogeneity(*slope, sums.p_value),
        overlap=weighting.overlap,
        predictive=simulate_outcomes(scored, seeds[1]),
        records=keep_records(scored, reported),
        bias=implied_bias(scored),
        modifiers=modifiers,
        curves=effect_curves(scored, runner),
        term_sums=sums,
        shrinkage=shrinkage,
        **kind.measure(scored),
        **kind.by_group(scored, _groups(scored, measured, reported, list(named.values()))),
    )


def trace(scored: Scored, rules: list[Rule], runner: Runner) -> Chains | None:
    """Return the raw chains of a model that no interval comes from."""
    if not scored.draw_count:
        return None
    raw = replicate(scored, [scored.design(rules)], 1, 0, runner)[1]
    return trace_chains(scored, raw, list(range(len(rules))))


def _finder(
    plan: Plan, study: Study, scored: Scored, weighting: Weighting, seed: int, runner: Runner
) -> Scored:
    """The fit that rules are proposed from. The split's sees no outcome of the other half."""
    if plan.search == "split":
        study, weighting = half_of(study, discovery=True), weighting.take(study.discovery)
    elif plan.learner is plan.inference_learner:
        return scored
    return score(plan, plan.learner, study, weighting, seed, runner)


def _groups(
    scored: Scored, measured: np.ndarray, reported: list[Rule], named: list[Rule]
) -> list[np.ndarray]:
    """All the cells; then those inside and outside each reported rule, and each named one."""
    groups = [np.ones(len(measured), bool)]
    for rules, among in ((reported, measured), (named, groups[0])):
        groups += [side & among for mask in scored.masks(rules).T for side in (mask, ~mask)]
    return groups
