"""Is there any heterogeneity? The calibration test of Chernozhukov and others (2018)."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from cre_bayes.inference.sandwich import degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scores import Scores


@dataclass(frozen=True)
class Heterogeneity:
    """The slope of held-out scores on the effect predicted from the discovery half.

    Attributes
    ----------
    slope, std_error : float
        The slope is 0 if the effect is constant, and 1 if the predictions are calibrated. Both
        are NaN if the predictions do not vary.
    p_value : float
        One-sided, against a slope of 0.
    """

    slope: float
    std_error: float
    p_value: float


def calibration_test(scores: Scores, predicted: np.ndarray) -> Heterogeneity:
    centred = predicted - np.average(predicted, weights=scores.weight)
    scale = np.sqrt(np.average(centred**2, weights=scores.weight))
    if scale <= 1e-9 * np.abs(predicted).max():
        return Heterogeneity(np.nan, np.nan, 1.0)
    fit = regress(scores, np.column_stack([np.ones(len(centred)), centred / scale]))
    slope, error = fit.coefficients[1] / scale, max(standard_errors(fit.hc3)[1] / scale, 1e-150)
    p_value = stats.t.sf(slope / error, degrees_of_freedom(scores))
    return Heterogeneity(float(slope), float(error), float(p_value))
