"""The S-, T- and X-learners and AIPW, all cross-fitted."""

from dataclasses import replace
from typing import Any

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.cells import group
from cre_bayes.data.study import BYSTANDER, FOLDS, Study
from cre_bayes.scores.learners.base import Learner, check_estimator, from_arms
from cre_bayes.scores.models import supervised
from cre_bayes.scores.models.fitted import Fitted
from cre_bayes.scores.models.supervised import Problem, cross_fit, in_arm, out_of_fold


class _MetaLearner(Learner):
    def __init__(self, outcome_model: Any = None, *, propensity_model: Any = None) -> None:
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model

    def _check(self, study: Study) -> None:
        super()._check(study)
        if self.outcome_model is not None:
            binary = study.about.family == "binary"
            check_estimator("outcome_model", self.outcome_model, study, classes=binary)

    def _takes_cells(self) -> bool:
        return all(model is None for model in self.get_params(deep=False).values())


class SLearner(_MetaLearner):
    """One regression of the outcome on the covariates and the treatment.

    Parameters
    ----------
    outcome_model : scikit-learn estimator, optional
        By default XGBoost, started from a ridge regression if that predicts better. Binary
        outcomes and counts have a logistic or Poisson loss.
    propensity_model : scikit-learn classifier, optional
        By default logistic regression and XGBoost, pooled. It is cross-fitted, calibrated and
        balanced.
    """

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        problem = Problem.of_outcome(study, self.outcome_model is None)
        problem = problem.with_treatment(study.treatment)
        models = cross_fit(self.outcome_model, problem.take(study.taking_part), seed, runner)
        arms = (out_of_fold(models, in_arm(problem.x, arm), study.fold) for arm in (0, 1))
        return from_arms(study, *arms)


class AIPW(SLearner):
    """Augmented inverse probability weighting: the S-learner's doubly robust scores.

    Scores are averaged over rows with equal covariates.

    Parameters
    ----------
    outcome_model : scikit-learn estimator, optional
        As for `SLearner`.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    """

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        fitted = super()._fit(study, propensity, seed, runner)
        contrast = (study.treatment - propensity) / (propensity * (1 - propensity))
        contrast *= study.taking_part * (1 if study.response is None else study.response)
        scores = fitted.effect + contrast * fitted.residual
        same = group(study.x.T)
        mass = study.mass
        means = np.bincount(same, mass * scores) / np.bincount(same, mass)
        return replace(fitted, pseudo_outcome=means[same])


class TLearner(_MetaLearner):
    """A regression of the outcome in each arm.

    Parameters
    ----------
    outcome_model : scikit-learn estimator, optional
        As for `SLearner`.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    """

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        problem = Problem.of_outcome(study, self.outcome_model is None)
        arms = _arm_models(self.outcome_model, problem, _seen_arm(study), seed, runner)
        return from_arms(study, *(out_of_fold(models, problem.x, study.fold) for models in arms))


class XLearner(_MetaLearner):
    """The T-learner, then in each arm a regression of the imputed effects, mixed by propensity.

    Parameters
    ----------
    outcome_model, propensity_model : scikit-learn estimators, optional
        As for `SLearner`.
    effect_model : scikit-learn regressor, optional
        For the imputed effects. By default as for the outcome.
    """

    def __init__(
        self, outcome_model: Any = None, *, effect_model: Any = None, propensity_model: Any = None
    ) -> None:
        super().__init__(outcome_model, propensity_model=propensity_model)
        self.effect_model = effect_model

    def _check(self, study: Study) -> None:
        super()._check(study)
        if self.effect_model is not None:
            check_estimator("effect_model", self.effect_model, study, classes=False)

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        problem = Problem.of_outcome(study, self.outcome_model is None)
        arms = _arm_models(self.outcome_model, problem, _seen_arm(study), seed, runner)
        control, treated = (out_of_fold(models, problem.x, study.fold) for models in arms)
        in_control, in_treated = (
            self._effects(problem.take(_seen_arm(study) == arm), arm, arms[1 - arm], seed, runner)
            for arm in (0, 1)
        )
        effect = propensity * out_of_fold(in_control, problem.x, study.fold)
        effect += (1 - propensity) * out_of_fold(in_treated, problem.x, study.fold)
        # The correction needs outcomes that differ by exactly this effect.
        control = control + propensity * (treated - control - effect)
        return from_arms(study, control, control + effect)

    def _effects(self, own: Problem, arm: int, other: list, seed: int, runner: Runner) -> list:
        """Fit one arm's model of the effect for each fold, with neither stage seeing that fold."""

        def imputed(fold: int) -> Problem:
            gap = own.y - supervised.predict(other[fold], own.x)
            return replace(own, y=gap if arm else -gap, family="continuous")

        model = self.effect_model
        if model is None:
            model = supervised.tune(imputed(int(own.fold.min())), seed)

        def fit_without(fold: int) -> Any:
            return supervised.fit(model, imputed(fold).take(own.fold != fold), seed)

        return runner.local().map(fit_without, range(FOLDS), "Cross-fitting")


def _seen_arm(study: Study) -> np.ndarray:
    return np.where(study.taking_part, study.treatment, BYSTANDER)


def _arm_models(
    estimator: Any, problem: Problem, treatment: np.ndarray, seed: int, runner: Runner
) -> list[list]:
    return [cross_fit(estimator, problem.take(treatment == arm), seed, runner) for arm in (0, 1)]
