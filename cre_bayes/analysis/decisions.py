"""A policy's analysis: choose it on the discovery half, and measure it on the inference half."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.analysis.findings import Analysis, Sizes, package_versions
from cre_bayes.analysis.learning import compare_arms, learn_halves, most_precise
from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.convergence import Chains, trace_chains
from cre_bayes.checks.heterogeneity import omnibus_p_value
from cre_bayes.checks.overlap import Overlap
from cre_bayes.data.study import Study
from cre_bayes.inference.bootstrap import RawSums, replicate
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.modifiers import rank_modifiers
from cre_bayes.inference.scores import Half, Scored
from cre_bayes.kinds import kind_of
from cre_bayes.kinds.survival import FollowUp
from cre_bayes.parallel import Runner, spawn
from cre_bayes.policy.choice import Benefits, choose
from cre_bayes.policy.gains import held_out_gains
from cre_bayes.policy.search import Assignment
from cre_bayes.policy.targeting import Ranking, evaluate_ranking
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.rule import Columns, holds


@dataclass(frozen=True)
class ArmFindings:
    """Of one arm against the control."""

    learner: Ranking  # by the discovery half's predictions
    rules: Ranking
    overlap: Overlap | None
    follow_up: FollowUp | None = None


@dataclass(frozen=True)
class PolicyFindings(Analysis):
    assignment: Assignment
    levels: list  # the treatment's own values, the control's first; none unless `control` was given
    shares: np.ndarray  # of the population: for each rule, then for the rest
    blanket: int  # the arm that "everyone" has
    gains: Estimates  # over nobody, and over everyone
    changed: np.ndarray  # the share whose treatment differs from each of those
    p_value: float  # of the discovery half's test that benefits vary
    arms: list[ArmFindings]


def analyse_policy(
    plan: Plan,
    study: Study,
    levels: list,
    budget: float | None,
    maximize: bool,
    seed: int,
    runner: Runner,
) -> PolicyFindings:
    seeds, sign = spawn(seed, 8)[1:], 1.0 if maximize else -1.0  # the first made the split
    pairs = compare_arms(plan, study, seeds[0], runner)
    learned = [learn_halves(plan, pair, seeds[:3], runner, ahead=True) for pair in pairs]
    finding, measuring = ([_net(halves[i], sign) for halves, _ in learned] for i in (0, 1))

    columns, share = Scored(finding[:1]).modifiers, study.count * study.weight
    share, benefits = share / share.sum(), _benefits(finding, sign)
    p_value = min(len(pairs) * min(_variation(half, plan, runner) for half in finding), 1.0)
    limits = min(plan.max_depth, 2), plan.discovery.min_leaf, 1.0 if budget is None else budget
    assignment = choose(columns, benefits, share, p_value <= plan.significance, *limits)

    given, others, held = (
        assignment.of(columns, len(study)),
        [0, benefits.best_arm],
        ~study.discovery,
    )
    gains, raw = held_out_gains(
        measuring, sign, given[held], others, plan.covariance, seeds[3], runner
    )
    leaf = _leaves(assignment, columns, len(study))
    arms = [
        ArmFindings(
            _ranking(half, sign, benefits.predicted[held, arm], seeds[4]),
            _ranking(half, sign, benefits.mean_by(leaf, arm)[held], seeds[4]),
            overlap,
            **kind_of(pair.about).measure(Scored([replace(half, study=pair)])),
        )
        for arm, (half, pair, (_, overlap)) in enumerate(
            zip(measuring, pairs, learned, strict=True)
        )
    ]
    own = {"search": "split", "budget": budget, "maximize": maximize}
    return PolicyFindings(
        about=study.about,
        sizes=Sizes.of(study),
        settings=plan.describe() | own | {"scores": measuring[0].scoring.name},
        seed=seed,
        versions=dict(package_versions()),
        chains=_chains(finding, measuring, raw, seeds[5], runner),
        assignment=assignment,
        levels=levels,
        shares=np.bincount(leaf, share, len(assignment.rules) + 1),
        blanket=benefits.best_arm,
        gains=gains,
        changed=np.array([share @ (given != other) for other in others]),
        p_value=p_value,
        arms=arms,
    )


def _ranking(half: Half, sign: float, priority: np.ndarray, seed: int) -> Ranking:
    return evaluate_ranking(replace(half.scores, total=sign * half.scores.total), priority, seed)


def _net(half: Half, sign: float) -> Half:
    assert half.study.cost is not None
    return replace(half, cost=sign * half.study.cost[:, 0])


def _benefits(finding: list[Half], sign: float) -> Benefits:
    halves = [_unbalanced(half) for half in finding]
    seen, scores = finding[0].study.discovery, [half.scores for half in halves]
    return Benefits(
        sign * np.column_stack([half.fitted.effect - half.cost for half in halves]),
        sign * np.column_stack([each.total * seen for each in scores]),
        np.column_stack([each.within for each in scores]),
        replace(scores[0], weight=scores[0].weight * seen),
    )


def _unbalanced(half: Half) -> Half:
    """Balanced weights would carry the other half's outcomes into the choice."""
    weighting = half.study.weighting
    return replace(half, propensity=half.predicted if weighting is None else weighting[:, 0])


def _variation(half: Half, plan: Plan, runner: Runner) -> float:
    """Return the p-value against a constant benefit."""
    rows = Scored([most_precise(half)])
    if not rows.modifiers:
        return 1.0
    budget = Budget.over(rows.modifiers, rows.scores.count, 1)
    ranked = rank_modifiers(rows, budget, plan.discovery, runner)
    return omnibus_p_value(rows, ranked.allowance.p_values.min(initial=1))


def _leaves(assignment: Assignment, columns: Columns, rows: int) -> np.ndarray:
    """Number each cell by the rule that holds for it. The rest come last."""
    leaf = np.full(rows, len(assignment.rules))
    for i, rule in enumerate(assignment.rules):
        leaf[holds(rule, columns)] = i
    return leaf


def _chains(
    finding: list[Half], measuring: list[Half], raw: list[RawSums], seed: int, runner: Runner
) -> dict[str, Chains]:
    found = {}
    for i, (first, second, sums) in enumerate(zip(finding, measuring, raw, strict=True)):
        suffix = f", {first.study.about.treated}" * (i > 0)
        if first.fitted.posterior:
            own = replicate(first, [np.ones((len(first.study), 1), bool)], 16, seed, runner)[1]
            found["discovery" + suffix] = trace_chains(first, own, [])
        found["inference" + suffix] = trace_chains(second, sums, [])
    return {name: chains for name, chains in found.items() if chains}
