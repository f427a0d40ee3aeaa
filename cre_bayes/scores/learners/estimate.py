"""What a learner returns when it is used alone."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cre_bayes._utils.batching import batches
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.data.coordinates import index_coordinates
from cre_bayes.data.sources.frames import as_frame, column_of
from cre_bayes.data.sources.joined import with_joined
from cre_bayes.data.study import Description, Study
from cre_bayes.data.variables import UNSEEN, as_numbers
from cre_bayes.scores.bart import compat
from cre_bayes.scores.learners.likelihood import Observed
from cre_bayes.scores.models.fitted import Fitted, LearnerPosterior
from cre_bayes.scores.models.propensity import Propensity


class Estimate:
    """Each row's effect, from `Learner.estimate`.

    Attributes
    ----------
    cate : pandas.Series
        The estimated effect for each row; a posterior mean if there is a posterior.
    propensity : pandas.Series
        Estimated propensity scores, before any balancing, or those given; or expected doses.
    sampler : str or None
        Which sampler ran.
    """

    def __init__(
        self,
        study: Study,
        index: pd.Index,
        fitted: Fitted,
        propensity: Propensity,
    ) -> None:
        self._about = study.about
        self._observed = Observed.of(study)
        self._fitted = fitted
        self._propensity_model = propensity.model
        self._share = study.mass / study.mass.sum()
        self.cate = pd.Series(fitted.pseudo_outcome, index=index, name="cate")
        self.propensity = pd.Series(propensity.scores, index=index, name="propensity")
        self.sampler = fitted.posterior.sampler if fitted.posterior else None

    def __repr__(self) -> str:
        return f"<Estimate of {len(self.cate):,} effects, with mean {self._share @ self.cate:.4g}>"

    @cached_property
    def draws(self) -> xr.DataArray | None:
        """Draws of the effect by `chain`, `draw` and `unit`, or None. Built when first read."""
        return self._matrix(0, "cate")

    @cached_property
    def fitted_draws(self) -> xr.DataArray | None:
        """The same for the expected outcome under the treatment that each row had."""
        return self._matrix(1, "fitted")

    @cached_property
    def idata(self) -> Any:
        """ArviZ's container of the raw `ate`, `sigma` and variable inclusion, or None.

        The `ate` is the mean of the rows' effects, weighted by any `weights` and `exposure`.
        `observed_data` and `log_likelihood` serve `az.loo` and `az.compare`. Of more than 2,000
        rows they hold a sample, which is the same for every learner. For a `PyMCLearner` it is
        PyMC's own trace.
        """
        posterior = self._fitted.posterior
        if posterior is None:
            return None
        if posterior.own is not None:
            return posterior.own.trace
        ate = np.concatenate([posterior.at(batch)[0] @ self._share for batch in self._batches()])
        scalars = {"ate": ate.reshape(posterior.shape), "sigma": posterior.sigma}
        found = {k: (("chain", "draw"), v) for k, v in scalars.items() if v is not None}
        if not posterior.forests:
            return compat.container({"posterior": xr.Dataset(found, _coordinates(posterior))})
        stats = inclusion_of(posterior, self._about).to_dataset()
        observed = self._observed
        units = index_coordinates(self.cate.index[observed.positions], "unit")
        pointwise = observed.log_likelihood(posterior, np.arange(len(ate)), len(self.cate))
        pointwise = pointwise.reshape(*posterior.shape, -1)
        return compat.container(
            {
                "posterior": xr.Dataset(found, _coordinates(posterior)),
                "sample_stats": stats,
                "observed_data": xr.Dataset({"outcome": ("unit", observed.outcome)}, units),
                "log_likelihood": xr.Dataset(
                    {"outcome": (("chain", "draw", "unit"), pointwise)},
                    _coordinates(posterior) | units,
                ),
            }
        )

    def predict(self, data: Any) -> pd.Series:
        """Predict posterior mean effects for new rows.

        Parameters
        ----------
        data : table
            With the fit's covariates. An unseen level counts as missing. A missing number counts
            as the median, if the fit had none in that column.

        Returns
        -------
        pandas.Series
        """
        if self._fitted.predict is None:
            raise ValueError(
                "Only BCF and CausalBART can predict new rows on their own, and not for a dose. "
                "Fit a CausalRuleEnsemble with this learner, and use rule_posterior().predict."
            )
        roles = self._about.roles
        frame = with_joined(as_frame(data), roles.cluster_parts)
        added = [v for v in self._about.variables if v.name not in roles.covariates]  # the site
        x = np.column_stack(list(encode_new(self._about.variables, frame, added).values()))
        x[(x == UNSEEN) & [bool(variable.levels) for variable in self._about.variables]] = np.nan
        if self._propensity_model is not None and len(x):
            propensity = self._propensity_model.predict(x)
        elif "propensity" in roles.special:
            propensity = as_numbers(column_of(frame, roles.propensity))
        else:
            propensity = np.full(len(x), roles.constant_propensity, float)
        with one_thread_each():
            return pd.Series(self._fitted.predict(x, propensity), index=frame.index, name="cate")

    def _batches(self) -> list[np.ndarray]:
        assert self._fitted.posterior is not None
        return batches(np.arange(np.prod(self._fitted.posterior.shape)), len(self.cate))

    def _matrix(self, which: int, name: str) -> xr.DataArray | None:
        posterior = self._fitted.posterior
        if posterior is None:
            return None
        values = np.empty((np.prod(posterior.shape), len(self.cate)))
        with one_thread_each():
            for batch in self._batches():
                values[batch] = posterior.at(batch)[which]
        return xr.DataArray(
            values.reshape(*posterior.shape, -1),
            _coordinates(posterior) | index_coordinates(self.cate.index, "unit"),
            ("chain", "draw", "unit"),
            name,
        )


def inclusion_of(posterior: LearnerPosterior, about: Description) -> xr.DataArray:
    inputs = [*(str(variable.name) for variable in about.variables), f"({posterior.extra_input})"]
    coordinates = _coordinates(posterior) | {"forest": posterior.forests, "covariate": inputs}
    return xr.DataArray(posterior.inclusion, coordinates, tuple(coordinates), "variable_inclusion")


def _coordinates(posterior: LearnerPosterior) -> dict[str, Any]:
    return {"chain": np.arange(posterior.shape[0]), "draw": np.arange(posterior.shape[1])}
