"""From a study to its scores: one propensity score, and an outcome model of the rows given."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.splitting import half_of
from cre_bayes.data.study import Study
from cre_bayes.designs import kind_of
from cre_bayes.diagnostics.overlap import Overlap
from cre_bayes.diagnostics.settling import is_settled
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.formulas import Given, ScoreFormula
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.models.balancing import balanced_for_overlap
from cre_bayes.scores.models.cluster_effects import without_cluster_effects
from cre_bayes.scores.models.fitted import Fitted
from cre_bayes.scores.models.precision import precision_of


@dataclass(frozen=True)
class Weighting:
    """The propensity scores, or the expected doses. They involve no outcome, so use all rows."""

    predicted: np.ndarray
    balanced: np.ndarray
    overlap: Overlap | None
    for_overlap: np.ndarray | None = None  # balanced for the search's overlap weights

    def take(self, cells: np.ndarray) -> "Weighting":
        for_overlap = None if self.for_overlap is None else self.for_overlap[cells]
        return Weighting(self.predicted[cells], self.balanced[cells], self.overlap, for_overlap)


def weigh(study: Study, model: Any, clip: float | None, seed: int, runner: Runner) -> Weighting:
    if study.about.roles.pseudo_outcome is not None:
        return Weighting(study.propensity, study.propensity, None)
    kind = kind_of(study.about.roles)
    propensity = kind.propensity(study, model, clip, seed, runner)
    for_overlap = balanced_for_overlap(study, propensity)
    return Weighting(propensity.scores, *kind.balance(study, propensity), for_overlap)


@dataclass(frozen=True)
class Scorer:
    """A weighted study, ready to be scored by any learner."""

    study: Study
    weighting: Weighting
    formula: type[ScoreFormula]
    runner: Runner

    def discovery_half(self) -> "Scorer":
        # A user's predictions may have seen the other half's outcomes.
        half = replace(half_of(self.study, discovery=True), predictions=None)
        return replace(self, study=half, weighting=self.weighting.take(self.study.discovery))

    def score(self, learner: Learner, seed: int) -> ScoredStudy:
        """Fit the learner, with longer chains until their randomness no longer matters."""
        roles = self.study.about.roles
        if roles.pseudo_outcome is not None:
            return _as_given(self.study)
        kind = kind_of(roles)
        study = kind.with_outcome(self.study, seed, self.runner)
        formula = self.formula(kind.target(roles))
        companions: dict[str, Any] = {
            name: replace(self, study=other).score(learner, seed + 1)
            for name, other in kind.companions(study).items()
        }
        precision = None
        for fitted in learner._fits_held_out(study, self.weighting.predicted, seed, self.runner):
            filled, fitted = _with_predictions(study, without_cluster_effects(study, fitted))
            if precision is None:
                precision = precision_of(filled, fitted.residual, seed, self.runner)
            scored = kind.scored(
                filled, self.weighting.balanced, fitted, formula, precision, **companions
            )
            if is_settled(scored):
                break
        scored = replace(scored, for_overlap=self.weighting.for_overlap)
        if spots := kind.blind_spots(scored):
            return replace(scored, blind_spots=tuple(spots))
        return scored


def _as_given(study: Study) -> ScoredStudy:
    fitted = Fitted(study.outcome, np.zeros(len(study)), study.outcome)
    return ScoredStudy(study, study.propensity, fitted, Given("ate"), np.ones(len(study)))


def _with_predictions(study: Study, fitted: Fitted) -> tuple[Study, Fitted]:
    """Give the predicted outcome to each cell whose own has no part in the comparison."""
    residual = np.where(study.taking_part, fitted.residual, 0)
    outcome = np.where(study.taking_part, study.outcome, study.outcome - fitted.residual)
    return replace(study, outcome=outcome), replace(fitted, residual=residual)
