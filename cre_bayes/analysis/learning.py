"""From a study to its scores: one propensity score, and an outcome model of the rows given."""

from dataclasses import dataclass, replace

import numpy as np

from cre_bayes.analysis.plan import Plan
from cre_bayes.checks.overlap import Overlap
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
    fitted = learner._fit_held_out(study, weighting.predicted, seed, runner)
    fitted = without_cluster_effects(study, fitted)
    fitted = replace(fitted, residual=fitted.residual * study.taking_part)
    scoring = (PlugIn if plan.scores == "plugin" else Scoring)(kind.target)
    precision = precision_of(study, fitted.residual, seed, runner)
    return kind.scored(study, weighting.balanced, fitted, scoring, precision)
