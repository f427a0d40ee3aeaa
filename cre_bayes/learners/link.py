"""Between the outcome's own scale and the scale on which the trees add up."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import ndtr, ndtri

from cre_bayes.bart.spec import ForestSpec, LinearSpec, ModelSpec
from cre_bayes.data.study import Study

COUNTS = "negative binomial"
# Every draw at every row needs it twice, so it is tabulated. It errs by under 1e-7.
_REACH = 8.0
_NORMAL_CDF = ndtr(np.linspace(-_REACH, _REACH, 2**14 + 1))


def likelihood_for(study: Study) -> str:
    """Unequal weights, and cells of a binary outcome, get a Gaussian working likelihood."""
    if np.ptp(study.weight) > 0:
        return "gaussian"
    if study.about.family == "count":
        return COUNTS
    return "probit" if study.about.family == "binary" and not study.collapsed else "gaussian"


@dataclass(frozen=True)
class Link:
    likelihood: str
    shift: float
    scale: float

    @classmethod
    def of(cls, study: Study, likelihood: str) -> "Link":
        mean = float(np.average(study.outcome, weights=study.mass))
        if likelihood == "probit":
            return cls(likelihood, float(ndtri(np.clip(mean, 1e-3, 1 - 1e-3))), 1.0)
        if likelihood == COUNTS:
            return cls(likelihood, float(np.log(max(mean, 0.5 / study.exposure.sum()))), 1.0)
        squares = study.mass @ (study.outcome - mean) ** 2 + study.row_weight @ study.spread
        return cls(likelihood, mean, float(np.sqrt(squares / study.rows)) or 1.0)

    @property
    def centre(self) -> float:
        """Where the trees start."""
        return 0.0 if self.likelihood == "gaussian" else self.shift

    def model(self, study: Study, forests: list[ForestSpec], linear: LinearSpec) -> ModelSpec:
        if self.likelihood == "probit":
            return ModelSpec("probit", forests, linear, study.outcome, np.ones(len(study)))
        if self.likelihood == COUNTS:
            exposure = study.exposure * study.count
            events = np.round(study.outcome * exposure)
            return ModelSpec(COUNTS, forests, linear, events, study.count * 1.0, exposure)
        within = (study.rows - len(study), float(study.row_weight @ study.spread) / self.scale**2)
        outcome = (study.outcome - self.shift) / self.scale
        return ModelSpec("gaussian", forests, linear, outcome, study.mass, within=within)

    def expected(self, linear: np.ndarray) -> np.ndarray:
        linear = linear.astype(float)  # the outcome's mean may dwarf its spread
        if self.likelihood == "probit":
            return _interpolate(_NORMAL_CDF, linear.ravel()).reshape(linear.shape)
        return np.exp(linear) if self.likelihood == COUNTS else self.shift + self.scale * linear


@njit(cache=True, nogil=True)
def _interpolate(table: np.ndarray, x: np.ndarray) -> np.ndarray:
    out, last = np.empty(len(x)), len(table) - 1
    for i in range(len(x)):
        at = min(max((x[i] + _REACH) * (last / (2 * _REACH)), 0.0), last - 1e-6)
        k = np.uint32(at)
        out[i] = table[k] + (at - k) * (table[k + 1] - table[k])
    return out
