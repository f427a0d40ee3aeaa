"""From a study to its scores: one propensity score, and an outcome model of the rows given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.overlap import Overlap
from cre_bayes.checks.settling import is_settled
from cre_bayes.data.study import Study
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.scorings import Given, PlugIn, Scoring
from cre_bayes.kinds import kind_of
from cre_bayes.learners.base import Learner
from cre_bayes.learners.cluster_effects import without_cluster_effects
from cre_bayes.learners.fitted import Fitted
from cre_bayes.learners.precision import precision_of
from cre_bayes.parallel import Runner


@dataclass(frozen=True)
class Weighting:
    """The chance of treatment, or the expected dose. It involves no outcome, so uses all rows."""

    predicted: np.ndarray
    balanced: np.ndarray
    overlap: Overlap | None

    def take(self, cells: np.ndarray) -> "Weighting":
        return replace(self, predicted=self.predicted[cells], balanced=self.balanced[cells])


def weigh(plan: Plan, study: Study, seed: int, runner: Runner) -> Weighting:
    if study.about.roles.pseudo_outcome is not None:
        return Weighting(study.propensity, study.propensity, None)
    kind = kind_of(study.about)
    propensity = kind.propensity(study, plan.propensity_model, plan.clip, seed, runner)
    return Weighting(propensity.scores, *kind.balance(study, propensity))


def score(
    plan: Plan, learner: Learner, study: Study, weighting: Weighting, seed: int, runner: Runner
) -> Scored:
    if study.about.roles.pseudo_outcome is not None:
        fitted = Fitted(study.outcome, np.zeros(len(study)), study.outcome)
        return Scored(study, study.propensity, fitted, Given("ate"), np.ones(len(study)))
    kind = kind_of(study.about)
    study = kind.with_outcome(study, seed, runner)
    scoring, precision = (PlugIn if plan.scores == "plugin" else Scoring)(kind.target), None
    others: dict[str, Any] = {
        name: score(plan, learner, own, weighting, seed + 1, runner)
        for name, own in kind.companions(study).items()
    }
    for fitted in learner._fits_held_out(study, weighting.predicted, seed, runner):
        own, fitted = _with_predictions(study, without_cluster_effects(study, fitted))
        if precision is None:
            precision = precision_of(own, fitted.residual, seed, runner)
        scored = kind.scored(own, weighting.balanced, fitted, scoring, precision, **others)
        if is_settled(scored):
            break
    return scored


def _with_predictions(study: Study, fitted: Fitted) -> tuple[Study, Fitted]:
    """A cell whose outcome has no part in the comparison is given the predicted one."""
    residual = fitted.residual * study.taking_part
    outcome = np.where(study.taking_part, study.outcome, study.outcome - fitted.residual)
    return replace(study, outcome=outcome), replace(fitted, residual=residual)
