"""Between the outcome's own scale and the scale on which the trees add up."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from cre_bayes._utils.compiling import compiled
from cre_bayes._utils.numerics import nonzero
from cre_bayes.data.study import Censoring, Study
from cre_bayes.scores.bart.spec import ChainDraws, ForestSpec, LinearSpec, ModelSpec

COUNTS = "negative binomial"
CENSORED = "censored log-normal"
STUDENT = "student"
HETEROSKEDASTIC = "heteroskedastic"
UNKNOWN = "own"  # the likelihood of a user's model
EARLIEST = 0.02  # of the horizon: earlier times differ little in survival, but much in logarithm
# Every draw at every row needs it twice, so it is tabulated. It errs by under 1e-7.
_REACH = 8.0
_NORMAL_CDF = ndtr(np.linspace(-_REACH, _REACH, 2**14 + 1))


def likelihood_for(study: Study) -> str:
    """Choose the likelihood.

    Unequal weights, doses, cells of a binary outcome, and risks by a time at which events are
    recorded get a Gaussian working likelihood.
    """
    if (times := study.record.censoring) is not None:
        # The model censors at the horizon, so could not tell who had the event just then.
        is_tied = times.summary == "risk" and times.event[times.time == times.horizon].any()
        return "gaussian" if times.summary == "residual" or is_tied else CENSORED
    if np.ptp(study.weight) > 0 or not study.has_arms:
        return "gaussian"
    if study.about.family == "count":
        return COUNTS
    return "probit" if study.about.family == "binary" and not study.collapsed else "gaussian"


def is_measurement(study: Study) -> bool:
    """Say whether each row has a continuous outcome of its own, whose noise can be modelled."""
    return study.about.family == "continuous" and not (study.collapsed or study.record.censoring)


@dataclass(frozen=True)
class Link:
    likelihood: str
    shift: float
    scale: float
    horizon: float = np.nan
    is_risk: bool = False  # whether the expected outcome is the risk by the horizon
    variance: np.ndarray | None = None  # of the standardised log times, in each draw

    @classmethod
    def of(cls, study: Study, likelihood: str) -> "Link":
        if likelihood == CENSORED:
            censoring = _censoring(study)
            times = _log_times(censoring)
            return cls(
                likelihood, times.mean(), nonzero(times.std()), censoring.horizon, study.is_risk
            )
        mean = float(np.average(study.outcome, weights=study.mass))
        if likelihood == "probit":
            return cls(likelihood, float(ndtri(np.clip(mean, 1e-3, 1 - 1e-3))), 1.0)
        if likelihood == COUNTS:
            return cls(likelihood, float(np.log(max(mean, 0.5 / study.exposure.sum()))), 1.0)
        squares = study.mass @ (study.outcome - mean) ** 2 + study.row_weight @ study.spread
        return cls(likelihood, mean, nonzero(np.sqrt(squares / study.rows)))

    @property
    def has_sigma(self) -> bool:
        return self.likelihood in ("gaussian", STUDENT, HETEROSKEDASTIC, CENSORED)

    def given(self, chains: list[ChainDraws]) -> "Link":
        """Add what `expected` needs from the sampled chains."""
        if self.likelihood != CENSORED:
            return self
        return replace(self, variance=np.ravel([chain.parameter for chain in chains]))  # type: ignore[arg-type]

    @property
    def centre(self) -> float:
        """The value at which the trees start."""
        return 0.0 if self.has_sigma else self.shift

    def model(self, study: Study, forests: list[ForestSpec], linear: LinearSpec) -> ModelSpec:
        if self.likelihood == "probit":
            return ModelSpec("probit", forests, linear, study.outcome, np.ones(len(study)))
        if self.likelihood == COUNTS:
            exposure = study.exposure * study.count
            events = np.round(study.outcome * exposure)
            return ModelSpec(COUNTS, forests, linear, events, study.count.astype(float), exposure)
        if self.likelihood == CENSORED:  # an accelerated failure time model
            censoring = _censoring(study)
            times = (_log_times(censoring) - self.shift) / self.scale
            last = (np.log(self.horizon) - self.shift) / self.scale
            upper = np.where(censoring.event == 1, last, times)
            return ModelSpec("gaussian", forests, linear, times, study.mass, upper=upper)
        within = (study.rows - len(study), float(study.row_weight @ study.spread) / self.scale**2)
        outcome = (study.outcome - self.shift) / self.scale
        errors = STUDENT if self.likelihood == STUDENT else "gaussian"
        return ModelSpec(errors, forests, linear, outcome, study.mass, within=within)

    def expected(self, linear: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Return the expected outcome, from the linear predictor as draws × rows."""
        linear = linear.astype(float)  # the outcome's mean may dwarf its spread
        if self.likelihood == "probit":
            return _normal_cdf(linear)
        if self.variance is not None:
            sigma = self.scale * np.sqrt(self.variance[draws, None])
            mean = self.shift + self.scale * linear
            if self.is_risk:
                return _normal_cdf((np.log(self.horizon) - mean) / sigma)
            return restricted_mean(mean, sigma, self.horizon)
        return np.exp(linear) if self.likelihood == COUNTS else self.shift + self.scale * linear


def restricted_mean(mean: np.ndarray, sigma: np.ndarray, horizon: float) -> np.ndarray:
    """Return E min(T, horizon), where log T is normal."""
    reach = ((np.log(horizon) - mean) / sigma).clip(-5)
    early = np.exp(sigma * (sigma / 2 - reach)) * _normal_cdf(reach - sigma)
    return horizon * np.minimum(early + _normal_cdf(-reach), 1)


def _censoring(study: Study) -> Censoring:
    assert study.record.censoring is not None
    return study.record.censoring


def _log_times(censoring: Censoring) -> np.ndarray:
    return np.log(censoring.time.clip(EARLIEST * censoring.horizon, censoring.horizon))


def _normal_cdf(x: np.ndarray) -> np.ndarray:
    return _interpolate(_NORMAL_CDF, x.ravel()).reshape(x.shape)


@compiled
def _interpolate(table: np.ndarray, x: np.ndarray) -> np.ndarray:
    out = np.empty(len(x))
    last = len(table) - 1
    for i in range(len(x)):
        at = min(max((x[i] + _REACH) * (last / (2 * _REACH)), 0.0), last - 1e-6)
        k = np.uint32(at)
        out[i] = table[k] + (at - k) * (table[k + 1] - table[k])
    return out
