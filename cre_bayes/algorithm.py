"""The paper's Algorithm 1: score the rows, propose rules, select some, and estimate them."""

from collections.abc import Iterable
from typing import Any

from cre_bayes._utils.parallel import Runner
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.inference.infer import infer
from cre_bayes.results.findings import Findings
from cre_bayes.results.gathering import gathered
from cre_bayes.results.steps import Candidates, PseudoOutcomes, Selection
from cre_bayes.scores.plan import ScoringPlan, Seeds
from cre_bayes.scores.tasks import Task
from cre_bayes.selection.critical import CriticalValues
from cre_bayes.selection.own_rules import extra_rules
from cre_bayes.selection.plan import SearchPlan
from cre_bayes.selection.pool import pool_of


def analyse(scoring: ScoringPlan, plan: SearchPlan, task: Task, runner: Runner) -> Findings:
    pseudo = pseudo_outcomes(scoring, task, runner)
    candidates = propose(plan, pseudo)
    selection = select(plan, candidates)
    return estimate(plan, selection, runner)


@one_thread_each()
def pseudo_outcomes(plan: ScoringPlan, task: Task, runner: Runner) -> PseudoOutcomes:
    """1. Fit the propensity score and the learner, and give each row a doubly robust score."""
    seeds = Seeds.of(task.seed)
    scorer = plan.scorer(task.study, task.seed, runner, task.weighting)
    scored = scorer.score(plan.inference_learner, seeds.inference_learner)
    finder = plan.finder(scorer, scored, seeds.learner)
    return PseudoOutcomes(plan, task._replace(weighting=scorer.weighting), scored, finder)


@one_thread_each()
def propose(plan: SearchPlan, pseudo: PseudoOutcomes, extra: Iterable[Any] = ()) -> Candidates:
    """2. Grow tree ensembles on the learner's effects. Each node is a candidate rule."""
    own = extra_rules(extra, pseudo.scored.study, plan.max_depth)
    level = plan.error_rate(pseudo.task.comparisons)
    critical = CriticalValues.over(plan.search.judged(pseudo.scored), plan.max_depth, level)
    evidence = plan.search.evidence(critical.scored, pseudo.finder)
    of_all_rows = pool_of(evidence, critical, plan.discovery)
    pool = plan.search.candidates(of_all_rows, pseudo.finder, plan.discovery)
    return Candidates(plan, pseudo, critical, pool and pool.with_rules(own), of_all_rows, own)


@one_thread_each()
def select(plan: SearchPlan, candidates: Candidates) -> Selection:
    """3. Keep the few candidates that explain most, and that subsamples vote for."""
    plan = candidates.plan.selecting_as(plan)
    task = candidates.pseudo.task
    seed = Seeds.of(task.seed).selection
    critical = candidates.critical.at(plan.error_rate(task.comparisons))
    discovered = plan.search.select(candidates.pool, critical, plan.discovery, seed)
    return Selection(plan, candidates, discovered)


@one_thread_each()
def estimate(plan: SearchPlan, selection: Selection, runner: Runner) -> Findings:
    """4. Regress the scores on the selected rules, and report those that pass their test."""
    plan = selection.plan.estimating_as(plan)
    candidates = selection.candidates
    scored = candidates.pseudo.scored
    task = candidates.pseudo.task
    critical = candidates.critical.at(plan.error_rate(task.comparisons))
    test = plan.search.filter(selection.discovered, critical)
    measured = plan.search.measured(task.study)
    named = plan.search.named(task.study)
    inference, raw = infer(scored, measured, selection.rules, named, test, plan.covariance, runner)
    return gathered(plan, selection, inference, raw, runner)
