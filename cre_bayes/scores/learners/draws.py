"""A learner made of posterior draws from anywhere."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cre_bayes._utils.exceptions import DataError, require_choice
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.study import Study
from cre_bayes.scores.learners.outside import Drawn, OutsideLearner, StudyWithRows

FEWEST_DRAWS = 20
FEWEST_IN_A_CHAIN = 4
SAMPLE_DIMENSIONS = ("chain", "draw", "sample")


class Draws(OutsideLearner):
    """A posterior from anywhere, such as Stan, stochtree, bartCause or Bambi.

    Give `control` and `treated`, or `effect` alone. Each is an array of (draw, row) or of
    (chain, draw, row), or an xarray, with its rows in the order of the table that is fitted.

    Parameters
    ----------
    control, treated : array or xarray.DataArray, optional
        Draws of each row's expected outcome under each arm, in the outcome's own units: a
        probability for a yes or no, and a rate where there is an exposure.
    effect : array or xarray.DataArray, optional
        Draws of their difference, whatever the scale of the fit.
    held_out : bool, default False
        Whether no row's draws saw its own outcome, nor any in its cluster. They are then corrected
        as they are. Otherwise the scores allow for overfitting.
    propensity_model : scikit-learn classifier, optional
        As for `SLearner`.
    """

    _sampler = "given"
    _can_refit = False

    def __init__(
        self,
        *,
        control: Any = None,
        treated: Any = None,
        effect: Any = None,
        held_out: bool = False,
        propensity_model: Any = None,
    ) -> None:
        self.control = control
        self.treated = treated
        self.effect = effect
        self.held_out = held_out
        self.propensity_model = propensity_model

    def __repr__(self) -> str:
        """Name the arguments without their values, since a result keeps this text."""
        given = [f"{name}=..." for name in self._given()]
        return f"Draws({', '.join(given + ['held_out=True'] * (self.held_out is True))})"

    def _given(self) -> dict[str, Any]:
        named = {"control": self.control, "treated": self.treated, "effect": self.effect}
        return {name: values for name, values in named.items() if values is not None}

    def _check(self, study: Study) -> None:
        super()._check(study)
        require_choice("held_out", self.held_out, (True, False))
        assert isinstance(study, StudyWithRows)
        self._drawn(study, 0, Runner())

    def _drawn(self, study: StudyWithRows, seed: int, runner: Runner) -> Drawn:
        given = self._given()
        if list(given) not in (["control", "treated"], ["effect"]):
            raise ValueError(
                "Draws takes `control` and `treated` together, or `effect` alone; got "
                f"{' and '.join(f'`{name}`' for name in given) or 'none'}."
            )
        arrays = {name: _by_cell(name, values, study) for name, values in given.items()}
        if not any(np.ptp(each, axis=(0, 1)).any() for each in arrays.values()):
            raise DataError("Every draw is the same. For predictions, use `pseudo_outcome=`.")
        if "effect" in arrays:
            return Drawn(arrays["effect"], None)
        control, treated = arrays.values()
        if control.shape != treated.shape:
            raise DataError(
                f"`control` has {control.shape[:2]} chains and draws, and `treated` has "
                f"{treated.shape[:2]}. Give the same draws of both."
            )
        return Drawn(treated - control, control)


def _by_cell(name: str, given: Any, study: StudyWithRows) -> np.ndarray:
    """Return some draws as chains × draws × cells."""
    values, labels = _as_array(name, given)
    rows = len(study.index)
    if values.ndim not in (2, 3) or values.shape[-1] not in (rows, len(study.kept)):
        is_turned = values.ndim > 1 and values.shape[0] == rows
        remedy = "Put the rows last, as with `.T`" if is_turned else "Give draws for these rows"
        if study.about.roles.counts is not None:
            remedy = "Repeat each row's draws by its count, as with np.repeat(draws, counts, -1)"
        raise DataError(
            f"`{name}` has the shape {values.shape}, and must be (draw, row) or (chain, draw, "
            f"row), with the table's {rows:,} rows. {remedy}."
        )
    values = values[None] if values.ndim == 2 else values
    if values.shape[1] < FEWEST_IN_A_CHAIN or np.prod(values.shape[:2]) < FEWEST_DRAWS:
        raise DataError(
            f"`{name}` has {values.shape[0]} × {values.shape[1]} draws. Give at least "
            f"{FEWEST_DRAWS}; for predictions with no draws, use `pseudo_outcome=`."
        )
    is_whole = values.shape[-1] == rows
    _require_same_order(name, labels, study.index if is_whole else study.kept.index)
    assert study.position is not None
    values = values[..., study.kept_at[study.position] if is_whole else study.position]
    if (unusable := ~np.isfinite(values).all(axis=(0, 1))).any():
        first = study.kept.index[study.position[unusable].min()]
        raise DataError(
            f"`{name}` has missing or infinite draws in {unusable.sum():,} rows, first in row "
            f"{first}. Give draws for every row, or leave those rows out of both."
        )
    return values


def _as_array(name: str, given: Any) -> tuple[np.ndarray, pd.Index | None]:
    """Return the values with the rows last, and any labels of those."""
    labels = None
    if isinstance(given, xr.DataArray):
        first = [each for each in SAMPLE_DIMENSIONS if each in given.dims]
        given = given.transpose(*first, ...)
        labels = given.indexes.get(given.dims[-1]) if given.ndim else None
    try:
        return np.asarray(given, float), labels
    except (TypeError, ValueError) as error:
        raise DataError(
            f"`{name}` must be an array of numbers, or one variable of an xarray, as in "
            f"idata.posterior[{name!r}]; got {type(given).__name__}."
        ) from error


def _require_same_order(name: str, labels: pd.Index | None, index: pd.Index) -> None:
    """Refuse labels that are the table's, in another order. Mere positions say nothing."""
    if labels is None or labels.equals(index) or labels.equals(pd.RangeIndex(len(labels))):
        return
    if labels.isin(index).all():
        raise DataError(
            f"The rows of `{name}` have the table's labels in another order. Select them in its "
            f"order, as with .sel({labels.name}=table.index)."
        )
