"""What every learner shares, and the way to write one's own."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.study import Study
from cre_bayes.learners.doses import slopes_from_two_arms
from cre_bayes.learners.estimate import Estimate
from cre_bayes.learners.features import Features
from cre_bayes.learners.fitted import Fitted
from cre_bayes.learners.supervised import weight_argument
from cre_bayes.parallel import Runner


class Learner(BaseEstimator):
    """The base of all learners. For one's own, subclass it and write `potential_outcomes`.

    The library then cross-fits it, and corrects its predictions into doubly robust scores.
    """

    propensity_model: Any = None

    def potential_outcomes(
        self,
        x: np.ndarray,
        treatment: np.ndarray,
        outcome: np.ndarray,
        weight: np.ndarray,
        new_x: np.ndarray,
        seed: int,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit to the training rows, and predict the outcomes of new rows under each arm.

        Parameters
        ----------
        x, new_x : numpy.ndarray
            Numeric covariates: levels are one-hot, and missing values filled in and flagged.
        treatment, outcome, weight : numpy.ndarray
            One value for each row of `x`. Weights average 1.
        seed : int
            For any randomness.

        Returns
        -------
        control, treated : numpy.ndarray
            The expected outcome for each row of `new_x`.
        """
        raise NotImplementedError(f"{type(self).__name__} must define potential_outcomes.")

    def estimate(
        self,
        data: Any,
        *,
        outcome: Hashable,
        treatment: Hashable,
        random_state: Any = None,
        n_jobs: int | None = None,
        progressbar: bool = True,
        **roles: Any,
    ) -> Estimate:
        """Estimate each row's effect with this learner alone, on all the rows.

        Parameters
        ----------
        data : table
            A pandas, Polars or Arrow table. It is not changed.
        outcome, treatment : column names
        random_state, n_jobs, progressbar
            As for `CausalRuleEnsemble`.
        **roles
            `covariates`, `propensity`, `cluster`, `weights`, `exposure`, `treated`, `event`,
            `horizon`, `continuous` and `drop_missing`, as for `CausalRuleEnsemble.fit`.

        Returns
        -------
        Estimate
        """
        from cre_bayes.analysis.alone import estimate  # which stands above the learners

        given = Roles(outcome=outcome, treatment=treatment, **roles)
        return estimate(self, data, given, random_state, Runner.create(n_jobs, progressbar))

    def _check(self, study: Study) -> None:
        """Refuse bad settings before any work."""
        if self.propensity_model is not None:
            classes = not study.about.roles.continuous
            check_estimator("propensity_model", self.propensity_model, study, classes=classes)

    def _takes_cells(self) -> bool:
        """Whether a weighted mean can stand for the rows of a cell."""
        return False

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        x, mass = Features.learn(study).dense(study.x), study.mass
        arms = np.empty((2, len(study)))
        for fold in np.unique(study.fold):
            new, old = study.fold == fold, (study.fold != fold) & study.taking_part
            predicted = self.potential_outcomes(
                x[old], study.treatment[old], study.outcome[old], mass[old], x[new], seed
            )
            if np.shape(predicted) != (2, new.sum()) or not np.isfinite(predicted).all():
                raise ValueError(
                    f"{type(self).__name__}.potential_outcomes must return two arrays, each with "
                    "one finite number for each row of new_x."
                )
            arms[:, new] = predicted
        return from_arms(study, *arms)

    def _fits_held_out(
        self, study: Study, propensity: np.ndarray, seed: int, runner: Runner
    ) -> Iterator[Fitted]:
        """A fit whose residuals have the outcome's full noise, as the intervals need.

        A learner that samples follows it with others, each from chains twice as long.
        """
        fit = partial(self._fit, seed=seed, runner=runner)
        doses = study.about.roles.continuous
        yield slopes_from_two_arms(fit, study, propensity) if doses else fit(study, propensity)

    def _fit_alone(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        if study.about.roles.continuous:
            return next(self._fits_held_out(study, propensity, seed, runner))
        return self._fit(study, propensity, seed, runner)


def from_arms(study: Study, control: np.ndarray, treated: np.ndarray) -> Fitted:
    effect = treated - control
    return Fitted(effect, study.outcome - np.where(study.treatment == 1, treated, control), effect)


def check_estimator(name: str, estimator: Any, study: Study, *, classes: bool) -> None:
    if not (hasattr(estimator, "fit") and hasattr(estimator, "get_params")):
        raise TypeError(f"{name} must be a scikit-learn estimator or None; got {estimator!r}.")
    if is_classifier(estimator) and not (classes and hasattr(estimator, "predict_proba")):
        need = "give probabilities" if classes else "be a regressor here"
        raise ValueError(f"{name} must {need}; got {type(estimator).__name__}.")
    if np.ptp(study.mass) > 0:
        weight_argument(estimator)
