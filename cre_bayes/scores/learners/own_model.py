"""A learner made of a user's own PyMC model."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_whole
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.scores.learners.outside import Drawn, OutsideLearner, StudyWithRows
from cre_bayes.scores.models.fitted import OwnModel

SAME_VALUE = 1e-4  # of the outcome's standard deviation; a model may be in single precision
OWN_SETTINGS = ("build", "chains", "draws", "tune", "propensity_model")


class PyMCLearner(OutsideLearner):
    """Your own PyMC model. It is sampled with NUTS, and with `Backfit` for any BART variable.

    Parameters
    ----------
    build : callable
        Takes the study's rows as a pandas table, and returns a `pymc.Model`. That needs one
        observed variable, and the Deterministics `control` and `treated`: each row's expected
        outcome under each arm, in the outcome's own units.
    chains : int, default 4
        How many Markov chains.
    draws, tune : int, default 500
        Draws kept in each chain, and draws discarded at its start.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    **options : dict
        Passed to `pymc.sample`, such as `target_accept` or `cores`. The seed is the fit's own.
    """

    _sampler = "pymc"

    def __init__(
        self,
        build: Callable[[pd.DataFrame], Any],
        *,
        chains: int = 4,
        draws: int = 500,
        tune: int = 500,
        propensity_model: Any = None,
        **options: Any,
    ) -> None:
        self.build = build
        self.chains = chains
        self.draws = draws
        self.tune = tune
        self.propensity_model = propensity_model
        self.options = options

    def __repr__(self) -> str:
        name = getattr(self.build, "__name__", type(self.build).__name__)
        return f"PyMCLearner({name}, chains={self.chains}, draws={self.draws}, tune={self.tune})"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the settings, as scikit-learn does, with those for `pymc.sample`.

        Parameters
        ----------
        deep : bool, default True
            Whether to add those of the propensity model.

        Returns
        -------
        dict
        """
        return super().get_params(deep) | self.options

    def set_params(self, **params: Any) -> Self:
        """Change some settings, as scikit-learn does.

        Parameters
        ----------
        **params : dict
            Any of the arguments, or further ones for `pymc.sample`.

        Returns
        -------
        PyMCLearner
            This object.
        """
        own = {k: v for k, v in params.items() if k.partition("__")[0] in OWN_SETTINGS}
        self.options = self.options | {k: v for k, v in params.items() if k not in own}
        return super().set_params(**own)

    def _check(self, study: Study) -> None:
        super()._check(study)
        if not callable(self.build):
            raise TypeError(
                "build must be a function that takes the rows and returns a pm.Model; got "
                f"{type(self.build).__name__}."
            )
        require_whole("chains", self.chains, 1)
        require_whole("draws", self.draws, 4)
        require_whole("tune", self.tune, 0)

    def _drawn(self, study: StudyWithRows, seed: int, runner: Runner) -> Drawn:
        from cre_bayes.scores.bart import own_model  # PyMC takes seconds to import

        settings = {"chains": self.chains, "draws": self.draws, "tune": self.tune}
        defaults = {"cores": 1, "random_seed": seed, "progressbar": runner.progressbar}
        in_order = study.take(study.table_order)
        outcome = np.where(in_order.taking_part, in_order.outcome * in_order.exposure, np.nan)
        trace, name = own_model.sampled(
            self.build, study.own_rows, outcome, defaults | settings | self.options
        )
        places = study.place_in_table
        control, treated = (
            np.broadcast_to(own_model.by_row(trace.posterior[arm]), (*self._shape, len(study)))
            for arm in own_model.ARMS
        )
        own = _own_model(trace, name, outcome, places)
        return Drawn((treated - control)[..., places], control[..., places], own)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.chains, self.draws


def _own_model(trace: Any, name: str | None, outcome: np.ndarray, places: np.ndarray) -> OwnModel:
    """Put the model's outcome in the study's units, unless it is no linear function of those."""
    posterior = trace.posterior
    by_row = [each for each in posterior.data_vars if len(places) in posterior[each].shape[2:]]
    if name is None:
        return OwnModel(trace, by_row, None, None, None)
    observed = trace.observed_data[name].to_numpy().astype(float)
    unit, origin = np.polyfit(observed, outcome, 1)
    if np.abs(origin + unit * observed - outcome).max() > SAME_VALUE * outcome.std():
        return OwnModel(trace, by_row, None, None, None)
    log_likelihood, simulated = (
        group[name].to_numpy().reshape(-1, len(places))[:, places]
        for group in (trace.log_likelihood, trace.posterior_predictive)
    )
    in_units = log_likelihood - np.log(abs(unit)), origin + unit * simulated
    return OwnModel(trace, by_row, outcome[places], *in_units)
