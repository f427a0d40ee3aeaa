"""What every learner shares, and the way to write one's own."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, is_classifier

from cre_bayes._utils.exceptions import DataWarning, warn
from cre_bayes._utils.parallel import Runner, root_seed, spawn
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.columns.profile import analysed_index
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.splitting import Split, require_both_arms
from cre_bayes.data.study import Study
from cre_bayes.designs import kind_of, read
from cre_bayes.scores.learners.estimate import Estimate
from cre_bayes.scores.models.doses import slopes_from_two_arms
from cre_bayes.scores.models.features import Features
from cre_bayes.scores.models.fitted import Fitted
from cre_bayes.scores.models.propensity import Propensity
from cre_bayes.scores.models.supervised import weight_argument

NOT_ALONE = ("subgroups", "scale", "control", "cost", "instrument", "unit", "time")


class Learner(BaseEstimator):
    """The base of all learners. For one's own, subclass it and write `potential_outcomes`.

    The library then cross-fits it, and corrects its predictions into doubly robust scores.
    """

    propensity_model: Any = None
    _can_refit: ClassVar[bool] = True  # to one half of the rows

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
        """Estimate each row's effect (the CATE) with this learner alone, on all the rows.

        Parameters
        ----------
        data : table
            A pandas, Polars or Arrow table. It is not changed.
        outcome, treatment : column name
            The outcome and the treatment.
        random_state : int, optional
            Fixes every random number.
        n_jobs : int, optional
            Threads. By default there is one for each core, or an active Dask client does the work;
            giving a number keeps it on this machine. It never changes a result.
        progressbar : bool, default True
            Whether to show progress.
        **roles : dict
            `covariates`, `propensity`, `cluster`, `weights`, `exposure`, `treated`, `event`,
            `horizon`, `continuous` and `drop_missing`, as for `CausalRuleEnsemble.fit`.

        Returns
        -------
        Estimate
        """
        given = Roles(outcome=outcome, treatment=treatment, **roles)
        runner = Runner.create(n_jobs, progressbar)
        frame = as_frame(data)
        with one_thread_each():
            study, propensity, seed = self._prepare(frame, given, random_state, runner)
            fitted = self._fit_alone(study, propensity.scores, seed, runner)
        return Estimate(study, analysed_index(frame, study.about.roles), fitted, propensity)

    def _prepare(
        self, data: Any, roles: Roles, random_state: Any, runner: Runner
    ) -> tuple[Study, Propensity, int]:
        """Return the checked study, its propensity scores, and the seed for a fit of it alone."""
        if roles.pseudo_outcome is not None:
            raise TypeError(
                "A learner makes pseudo-outcomes; pass pseudo_outcome to `fit` instead."
            )
        for name in NOT_ALONE:
            if roles.given(name):
                raise TypeError(f"{name} is for CausalRuleEnsemble; a learner alone has none.")
        split_seed, propensity_seed, seed = spawn(root_seed(random_state), 3)
        split = Split(1.0, split_seed, order="table")
        table = read(Source.of(data), roles, runner)
        study = self._with_rows(table.study(split, False, runner), table.source, runner)
        require_both_arms(study)
        self._check(study)
        for notice in study.about.notices:
            warn(notice, DataWarning)
        kind = kind_of(roles)
        study = kind.with_outcome(study, propensity_seed, runner)
        if roles.propensity is not None:
            return study, Propensity(study.propensity, study.propensity), seed
        propensity = kind.propensity(study, self.propensity_model, None, propensity_seed, runner)
        return study, propensity, seed

    def _with_rows(self, study: Study, source: Source, runner: Runner) -> Study:
        """Keep the user's table beside the study, if this learner reads it."""
        return study

    def _check(self, study: Study) -> None:
        """Refuse bad settings before any work."""
        if self.propensity_model is not None:
            check_estimator(
                "propensity_model", self.propensity_model, study, classes=study.has_arms
            )

    def _takes_cells(self) -> bool:
        """Say whether a weighted mean can stand for the rows of a cell."""
        return False

    def _fit(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        x = Features.learn(study).dense(study.x)
        mass = study.mass
        arms = np.empty((2, len(study)))
        for fold in np.unique(study.fold):
            new = study.fold == fold
            old = (study.fold != fold) & study.taking_part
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
        """Yield a fit whose residuals have the outcome's full noise, as the intervals need.

        A learner that samples follows it with others, each from chains twice as long.
        """
        fit = partial(self._fit, seed=seed, runner=runner)
        if study.has_arms:
            yield fit(study, propensity)
        else:
            yield slopes_from_two_arms(fit, study, propensity)

    def _fit_alone(self, study: Study, propensity: np.ndarray, seed: int, runner: Runner) -> Fitted:
        if not study.has_arms:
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
