"""A policy's analysis: choose it on every row, and value that procedure by cross-validation."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.designs import kind_of
from cre_bayes.designs.checks import checks_of
from cre_bayes.diagnostics.check import measure_all
from cre_bayes.diagnostics.convergence import Chains, chains_of, trace_chains
from cre_bayes.diagnostics.settling import monte_carlo_errors
from cre_bayes.inference.bootstrap import RawSums
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.policy.choice import Choice, Procedure
from cre_bayes.policy.findings import PolicyArm, PolicyFindings
from cre_bayes.policy.gains import measure_gains, widened
from cre_bayes.policy.search import Assignment
from cre_bayes.policy.targeting import Ranking, evaluate_ranking
from cre_bayes.results.findings import Sizes, package_versions
from cre_bayes.rules.rule import Columns, Rule, holds
from cre_bayes.scores.plan import ScoringPlan
from cre_bayes.scores.scoring import Scorer, Weighting
from cre_bayes.scores.several_arms import comparisons
from cre_bayes.scores.tasks import Task
from cre_bayes.selection.plan import SearchPlan


class Aim(NamedTuple):
    budget: float | None  # the largest share that may be treated
    maximize: bool

    @property
    def sign(self) -> float:
        """What turns an effect into a benefit."""
        return 1.0 if self.maximize else -1.0


@one_thread_each()
def analyse_policy(
    plan: ScoringPlan, search: SearchPlan, task: Task, levels: list, aim: Aim, runner: Runner
) -> PolicyFindings:
    study = task.study
    seed = task.seed
    *_, learner_seed, gains_seed, ranking_seed = spawn(
        seed, 5
    )  # after the split's and the weights'
    pairs = comparisons(plan, study, seed, runner)
    scorers = [Scorer(pair, weighting, plan.formula, runner) for pair, weighting in pairs]
    measurers = [_net(each.score(plan.inference_learner, learner_seed), aim) for each in scorers]
    finders = measurers
    if plan.learner is not plan.inference_learner:
        finders = [_net(each.score(plan.learner, learner_seed), aim) for each in scorers]

    procedure = _procedure(search, finders, aim)
    choice = procedure.choose(np.ones(len(study), bool))
    rules = choice.assignment.rules
    # A policy without rules has had no search to overfit, so it is measured as it stands.
    held_out = procedure.held_out() if rules else choice.arms
    others = [0, choice.benefits.best_arm]
    at_random = bool(rules) and procedure.budget < 1
    gains, raw = measure_gains(
        measurers, aim.sign, held_out, others, at_random, search.covariance, gains_seed, runner
    )
    # The folds' policies share their rows, so where they disagree, the sandwich is too small.
    gains = widened(gains, choice.benefits.gain(held_out, choice.arms)[1], ranking_seed)

    shared: dict[str, Any] = {
        "settings": plan.describe()
        | search.describe()
        | aim._asdict()
        | {"scores": measurers[0].formula.name},
        "seed": seed,
        "versions": dict(package_versions()),
    }
    half = procedure.choose(study.discovery)
    arms = [
        _arm(scored, scorer.weighting, _rankings(half, i, scored, aim.sign, ranking_seed), shared)
        for i, (scored, scorer) in enumerate(zip(measurers, scorers, strict=True))
    ]
    leaf = _leaves(choice.assignment, procedure.columns, len(study))
    return PolicyFindings(
        about=study.about,
        sizes=Sizes.of(study),
        chains=_chains(finders, measurers, raw, rules, runner),
        assignment=choice.assignment,
        levels=levels,
        shares=np.bincount(leaf, procedure.share, len(rules) + 1),
        blanket=choice.benefits.best_arm,
        gains=gains,
        changed=_changed(procedure.share, choice.arms, others, at_random),
        p_value=choice.p_value,
        arms=arms,
        oversized=procedure.oversized(choice),
        validation="by cross-validating that choice" if rules else "on all rows",
        **shared,
    )


def _changed(share: np.ndarray, arms: np.ndarray, others: list[int], at_random: bool) -> np.ndarray:
    """Return the share of people whose treatment differs from that under each rival."""
    treated, unlike = (share @ (arms != other) for other in others)
    by_lot = (1 - treated) * treated + treated * unlike
    return np.array([treated, unlike, by_lot] if at_random else [treated, unlike])


def _procedure(plan: SearchPlan, finders: list[ScoredStudy], aim: Aim) -> Procedure:
    kind = kind_of(finders[0].study.about.roles)
    sizes = [kind.ordinary_size(each) for each in finders]
    depth = min(plan.max_depth, 2)
    budget = 1.0 if aim.budget is None else aim.budget
    return Procedure(
        finders, sizes, aim.sign, plan.significance, depth, plan.discovery.min_leaf, budget
    )


def _arm(
    scored: ScoredStudy,
    weighting: Weighting,
    rankings: tuple[Ranking, Ranking],
    shared: dict[str, Any],
) -> PolicyArm:
    arm = PolicyArm(
        about=scored.study.about,
        sizes=Sizes.of(scored.study),
        chains={},
        overlap=weighting.overlap,
        learner=rankings[0],
        rules=rankings[1],
        **shared,
    )
    checks = checks_of(arm.about.roles, "comparison")
    return replace(arm, measurements=measure_all(checks, arm, scored))


def _net(scored: ScoredStudy, aim: Aim) -> ScoredStudy:
    """Take each row's cost from its effect."""
    assert scored.study.cost is not None
    return replace(scored, cost=aim.sign * scored.study.cost[:, 0])


def _rankings(
    half: Choice, arm: int, scored: ScoredStudy, sign: float, seed: int
) -> tuple[Ranking, Ranking]:
    """Judge the discovery half's predictions, and its policy's rules, on the other half.

    Cross-validation will not do: its folds' rankings share rows, which would mislead the tests.
    """
    held = ~scored.study.discovery
    benefits = half.benefits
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
    finders: list[ScoredStudy],
    measurers: list[ScoredStudy],
    raw: list[RawSums | None],
    rules: list[Rule],
    runner: Runner,
) -> dict[str, Chains]:
    found = {}
    for i, (finder, scored, sums) in enumerate(zip(finders, measurers, raw, strict=True)):
        suffix = f", {scored.study.about.treated}" if i else ""
        own = trace_chains(scored, sums, [], partial(monte_carlo_errors, scored, [], None, rules))
        for name, chains in chains_of(scored, own, finder, [], runner).items():
            found[name + suffix] = chains
    return found
