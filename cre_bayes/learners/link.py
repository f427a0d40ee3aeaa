"""Between the outcome's own scale and the scale on which the trees add up."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from cre_bayes.bart.spec import ForestSpec, LinearSpec, ModelSpec
from cre_bayes.data.study import Study


def likelihood_for(study: Study) -> str:
    if study.about.family == "count":
        return "poisson"
    # A probit model is conjugate only for single rows of equal weight.
    plain = not study.collapsed and np.ptp(study.weight) == 0
    return "probit" if study.about.family == "binary" and plain else "gaussian"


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
        if likelihood == "poisson":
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
        if self.likelihood == "poisson":
            exposure = study.exposure * study.count
            weight = study.weight / np.average(study.weight, weights=study.count)
            return ModelSpec(
                "poisson", forests, linear, np.round(study.outcome * exposure), weight, exposure
            )
        within = (study.rows - len(study), float(study.row_weight @ study.spread) / self.scale**2)
        outcome = (study.outcome - self.shift) / self.scale
        return ModelSpec("gaussian", forests, linear, outcome, study.mass, within=within)

    def expected(self, linear: np.ndarray) -> np.ndarray:
        if self.likelihood == "probit":
            return ndtr(linear)
        return np.exp(linear) if self.likelihood == "poisson" else self.shift + self.scale * linear
