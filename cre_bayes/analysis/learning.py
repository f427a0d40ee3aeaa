"""From a study to its two halves, each with propensity scores and an outcome model of its own."""

from dataclasses import replace

import numpy as np

from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.overlap import Overlap
from cre_bayes.data.study import BYSTANDER, Study
from cre_bayes.inference.scores import Half
from cre_bayes.inference.scorings import Given, PlugIn, Scoring
from cre_bayes.kinds import kind_of
from cre_bayes.kinds.several_arms import comparisons
from cre_bayes.learners.base import Learner
from cre_bayes.learners.cluster_effects import without_cluster_effects
from cre_bayes.learners.features import Features
from cre_bayes.learners.fitted import Fitted
from cre_bayes.learners.precision import precision_of
from cre_bayes.learners.supervised import Problem, cross_fit, out_of_fold
from cre_bayes.parallel import Runner


def compare_arms(plan: Plan, study: Study, seed: int, runner: Runner) -> list[Study]:
    """Return a study for each arm against the control, with what all of them share fitted once."""
    study = kind_of(study.about).with_outcome(study, seed, runner)
    return comparisons(study, plan.propensity_model, plan.clip, seed, runner)


def learn_halves(
    plan: Plan, study: Study, seeds: list[int], runner: Runner, ahead: bool = False
) -> tuple[list[Half], Overlap | None]:
    """With `ahead`, the discovery half also holds the other half's rows, as bystanders."""
    sides = [study.discovery, ~study.discovery]
    if study.about.roles.pseudo_outcome is not None:
        first = _given_ahead(study, seeds[1], runner) if ahead else _given(study.take(sides[0]))
        return [first, _given(study.take(sides[1]))], None
    kind = kind_of(study.about)
    study = kind.with_outcome(study, seeds[0], runner)
    propensity = kind.propensity(study, plan.propensity_model, plan.clip, seeds[0], runner)
    (balanced, overlap), predicted = (
        kind.balance(study, propensity, seeds[0], runner),
        propensity.scores,
    )
    scoring = (PlugIn if plan.scores == "plugin" else Scoring)(kind.target)
    studies = [study.take(cells) for cells in sides]
    if ahead:
        sides[0], studies[0] = np.ones(len(study), bool), _without_inference_outcomes(study)
    halves, learners = [], (plan.learner, plan.inference_learner)
    for own, cells, learner, seed in zip(studies, sides, learners, seeds[1:], strict=True):
        fitted, precision = _outcome_model(learner, own, predicted[cells], seed, runner)
        halves.append(Half(own, predicted[cells], balanced[cells], fitted, scoring, precision))
    return halves, overlap


def most_precise(half: Half) -> Half:
    """The half as discovery scores it. Balanced weights would carry the other half's outcomes."""
    return replace(half, propensity=half.predicted, scoring=half.scoring.most_precise())


def _without_inference_outcomes(study: Study) -> Study:
    hidden = {name: getattr(study, name) * study.discovery for name in ("outcome", "spread")}
    return replace(study, treatment=np.where(study.discovery, study.treatment, BYSTANDER), **hidden)


def _outcome_model(
    learner: Learner, half: Study, propensity: np.ndarray, seed: int, runner: Runner
) -> tuple[Fitted, np.ndarray]:
    fitted = without_cluster_effects(half, learner._fit_held_out(half, propensity, seed, runner))
    fitted = replace(fitted, residual=fitted.residual * half.taking_part)
    return fitted, precision_of(half, fitted.residual, 0, runner)


def _given_ahead(study: Study, seed: int, runner: Runner) -> Half:
    """One's own scores, as the predictions of a model of them and its residuals."""
    study, (x, blocks) = (
        _without_inference_outcomes(study),
        Features.learn(study).dense_with_blocks(study.x),
    )
    problem = Problem(x, study.outcome, study.mass, study.fold, "continuous", blocks)
    effect = out_of_fold(
        cross_fit(None, problem.take(study.discovery), seed, runner), x, study.fold
    )
    fitted = Fitted(effect, (study.outcome - effect) * study.discovery, effect)
    return replace(_given(study), fitted=fitted)


def _given(half: Study) -> Half:
    fitted, ones = Fitted(half.outcome, np.zeros(len(half)), half.outcome), np.ones(len(half))
    return Half(half, half.propensity, half.propensity, fitted, Given("ate"), ones)
