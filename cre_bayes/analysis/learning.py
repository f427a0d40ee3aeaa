"""From a study to its two halves, each with propensity scores and an outcome model of its own."""

from dataclasses import replace

import numpy as np

from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.overlap import Overlap, measure_overlap
from cre_bayes.data.study import Study
from cre_bayes.inference.scores import Half
from cre_bayes.inference.scorings import Given, PlugIn, Scoring
from cre_bayes.learners.balancing import balanced_scores
from cre_bayes.learners.base import Learner
from cre_bayes.learners.cluster_effects import without_cluster_effects
from cre_bayes.learners.fitted import Fitted
from cre_bayes.learners.precision import precision_of
from cre_bayes.learners.propensity import estimate_propensity
from cre_bayes.parallel import Runner


def learn_halves(
    plan: Plan, study: Study, seeds: list[int], runner: Runner
) -> tuple[list[Half], Overlap | None]:
    sides = [study.discovery, ~study.discovery]
    if study.about.roles.pseudo_outcome is not None:
        return [_given(study.take(cells)) for cells in sides], None
    predicted, balanced, overlap = _propensity(plan, study, seeds[0], runner)
    scoring = (PlugIn if plan.scores == "plugin" else Scoring)(study.about.roles.target)
    halves, learners = [], (plan.learner, plan.inference_learner)
    for cells, learner, seed in zip(sides, learners, seeds[1:], strict=True):
        own = study.take(cells)
        fitted, precision = _outcome_model(learner, own, predicted[cells], seed, runner)
        halves.append(Half(own, predicted[cells], balanced[cells], fitted, scoring, precision))
    return halves, overlap


def most_precise(half: Half) -> Half:
    """The half as discovery scores it. Balanced weights would carry the other half's outcomes."""
    return replace(half, propensity=half.predicted, scoring=half.scoring.most_precise())


def _propensity(
    plan: Plan, study: Study, seed: int, runner: Runner
) -> tuple[np.ndarray, np.ndarray, Overlap]:
    """Predicted scores, which involve no outcome and so use all rows; and balanced ones."""
    models = (plan.inference_learner.propensity_model, plan.learner.propensity_model)
    model = next((each for each in models if each is not None), None)
    propensity = estimate_propensity(study, model, plan.clip, seed, runner)
    balanced = balanced_scores(study, propensity, seed, runner)
    return propensity.scores, balanced, measure_overlap(study, propensity, balanced)


def _outcome_model(
    learner: Learner, half: Study, propensity: np.ndarray, seed: int, runner: Runner
) -> tuple[Fitted, np.ndarray]:
    fitted = without_cluster_effects(half, learner._fit_held_out(half, propensity, seed, runner))
    return fitted, precision_of(half, fitted.residual, 0, runner)


def _given(half: Study) -> Half:
    fitted, ones = Fitted(half.outcome, np.zeros(len(half)), half.outcome), np.ones(len(half))
    return Half(half, half.propensity, half.propensity, fitted, Given("ate"), ones)
