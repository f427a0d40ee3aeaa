"""A policy's analysis: choose it on every row, and value that procedure by cross-validation."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cre_bayes.analysis.algorithm import trace
from cre_bayes.analysis.findings import Analysis, Sizes, package_versions
from cre_bayes.analysis.learning import score, weigh
from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.convergence import Chains, trace_chains
from cre_bayes.checks.missing import Missing
from cre_bayes.checks.overlap import Overlap
from cre_bayes.checks.settling import drift
from cre_bayes.data.study import Study
from cre_bayes.inference.bootstrap import RawSums
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.scores import Scored
from cre_bayes.kinds import kind_of
from cre_bayes.kinds.several_arms import comparisons
from cre_bayes.kinds.survival import FollowUp
from cre_bayes.parallel import Runner, spawn
from cre_bayes.policy.choice import Choice, Oversized, Procedure
from cre_bayes.policy.gains import measure_gains, widened
from cre_bayes.policy.search import Assignment
from cre_bayes.policy.targeting import Ranking, evaluate_ranking
from cre_bayes.rules.rule import Columns, Rule, holds


@dataclass(frozen=True)
class ArmFindings:
    """Of one arm against the control."""

    learner: Ranking  # both made on one half, and judged on the other
    rules: Ranking
    overlap: Overlap | None
    follow_up: FollowUp | None = None
    missing: Missing | None = None


@dataclass(frozen=True)
class PolicyFindings(Analysis):
    assignment: Assignment
    levels: list  # the treatment's own values, the control's first; none unless `control` was given
    shares: np.ndarray  # of the population: for each rule, then for the rest
    blanket: int  # the arm that "everyone" has
    gains: Estimates  # over nobody, and over everyone
    changed: np.ndarray  # the share whose treatment differs from each of those
    p_value: float  # of the test that benefits vary
    arms: list[ArmFindings]
    oversized: Oversized | None


def analyse_policy(
    plan: Plan,
    study: Study,
    levels: list,
    budget: float | None,
    maximize: bool,
    seed: int,
    runner: Runner,
) -> PolicyFindings:
    weighing, learning, measuring, ranking = spawn(seed, 5)[1:]  # 0 is the split
    pairs = comparisons(study, plan.propensity_model, plan.clip, weighing, runner)
    weightings, sign = [weigh(plan, pair, weighing, runner) for pair in pairs], 2.0 * maximize - 1
    scored = {
        learner: [
            _net(score(plan, learner, pair, weighting, learning, runner), sign)
            for pair, weighting in zip(pairs, weightings, strict=True)
        ]
        for learner in {plan.learner, plan.inference_learner}
    }
    finders, measurers = scored[plan.learner], scored[plan.inference_learner]

    limits = min(plan.max_depth, 2), plan.discovery.min_leaf, 1.0 if budget is None else budget
    kind = kind_of(study.about)
    procedure = Procedure(finders, list(map(kind.size, finders)), sign, plan.significance, *limits)
    choice = procedure.choose(np.ones(len(study), bool))
    # A policy without rules has had no search to overfit, so it is measured as it stands.
    held_out = procedure.held_out() if choice.assignment.rules else choice.arms
    others = [0, choice.benefits.best_arm]
    gains, raw = measure_gains(
        measurers, sign, held_out, others, plan.covariance, measuring, runner
    )
    # The folds' policies share their rows, so where they disagree, the sandwich is too small.
    gains = widened(gains, choice.benefits.gain(held_out, choice.arms)[1], ranking)

    half = procedure.choose(study.discovery)
    arms = [
        ArmFindings(*_rankings(half, arm, each, sign, ranking), own.overlap, **kind.measure(each))
        for arm, (each, own) in enumerate(zip(measurers, weightings, strict=True))
    ]
    leaf = _leaves(choice.assignment, procedure.columns, len(study))
    settings = {"search": "split", "budget": budget, "maximize": maximize}
    return PolicyFindings(
        about=study.about,
        sizes=Sizes.of(study),
        settings=plan.describe() | settings | {"scores": measurers[0].scoring.name},
        seed=seed,
        versions=dict(package_versions()),
        chains=_chains(finders, measurers, raw, choice.assignment.rules, runner),
        assignment=choice.assignment,
        levels=levels,
        shares=np.bincount(leaf, procedure.share, len(choice.assignment.rules) + 1),
        blanket=choice.benefits.best_arm,
        gains=gains,
        changed=np.array([procedure.share @ (choice.arms != other) for other in others]),
        p_value=choice.p_value,
        arms=arms,
        oversized=procedure.oversized(choice),
    )


def _net(scored: Scored, sign: float) -> Scored:
    assert scored.study.cost is not None
    return replace(scored, cost=sign * scored.study.cost[:, 0])


def _rankings(
    half: Choice, arm: int, scored: Scored, sign: float, seed: int
) -> tuple[Ranking, Ranking]:
    """Judge the discovery half's predictions, and its policy's rules, on the other half.

    Cross-validation will not do: its folds' rankings share rows, which would mislead the tests.
    """
    held, benefits = ~scored.study.discovery, half.benefits
    scores = replace(scored.scores, total=sign * scored.scores.total).take(held)
    by_rule = benefits.mean_by(_leaves(half.assignment, scored.modifiers, len(held)), arm)
    return (
        evaluate_ranking(scores, benefits.predicted[held, arm], seed),
        evaluate_ranking(scores, by_rule[held], seed),
    )


def _leaves(assignment: Assignment, columns: Columns, rows: int) -> np.ndarray:
    """Number each cell by the rule that holds for it. The rest come last."""
    leaf = np.full(rows, len(assignment.rules))
    for i, rule in enumerate(assignment.rules):
        leaf[holds(rule, columns)] = i
    return leaf


def _chains(
    finders: list[Scored],
    measurers: list[Scored],
    raw: list[RawSums | None],
    rules: list[Rule],
    runner: Runner,
) -> dict[str, Chains]:
    found = {}
    for i, (finder, scored, sums) in enumerate(zip(finders, measurers, raw, strict=True)):
        suffix = f", {scored.study.about.treated}" * (i > 0)
        own = trace_chains(scored, sums, [], partial(drift, scored, [], None, rules))
        found["discovery" + suffix] = own if finder is scored else trace(finder, [], runner)
        found["inference" + suffix] = own
    return {name: chains for name, chains in found.items() if chains}
