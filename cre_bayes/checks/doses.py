"""Whether a dose varies enough given the covariates, and whether the response to it is straight."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from cre_bayes.exceptions import option
from cre_bayes.inference.sandwich import degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scores import Scored

MIN_VARIATION, MIN_EFFECTIVE = 0.1, 0.03
BINS = 10


@dataclass(frozen=True)
class DoseResponse:
    """The surplus is the dose less its expected value."""

    variation: float  # the surplus's share of the dose's variance
    effective: float  # Kish's effective rows under the weights surplus², as a share of the rows
    curvature: float  # the coefficient of surplus² in the outcome
    p_value: float
    # By bin: the mean surplus, the outcome's mean excess over what was expected, and its error.
    binned: np.ndarray

    @classmethod
    def of(cls, scored: Scored) -> "DoseResponse":
        study, mass = scored.study, scored.study.mass * scored.study.compared
        surplus = study.treatment - np.concatenate([half.propensity for half in scored.halves])
        weight, residual = mass * surplus**2, scored.fitted("residual")
        within = (mass / study.count) ** 2 * study.spread
        scores = replace(scored.scores, weight=mass, total=mass * residual, within=within)
        unit = np.sqrt(weight.sum() / mass.sum()) or 1.0
        fit = regress(scores, np.vander(surplus / unit, 3))
        t = fit.coefficients[0] / standard_errors(fit.hc3)[0].clip(1e-150)
        edges = np.quantile(surplus[mass > 0], np.arange(1, BINS) / BINS)
        which = np.searchsorted(edges, surplus)
        bins = 1.0 * (which[:, None] == np.unique(which[mass > 0]))
        excess = residual + scored.fitted("effect") * surplus
        means = regress(replace(scores, total=mass * excess), bins)
        centres = (mass * surplus) @ bins / (mass @ bins)
        return cls(
            float(unit**2 / np.cov(study.treatment, aweights=mass, ddof=0)),
            float(weight.sum() ** 2 / (weight**2 / study.count).sum() / study.rows),
            float(fit.coefficients[0] / unit**2),
            float(2 * stats.t.sf(abs(t), degrees_of_freedom(scores))),
            np.column_stack([centres, means.coefficients, standard_errors(means.hc3)]),
        )

    @property
    def problem(self) -> str | None:
        if self.variation < MIN_VARIATION:
            return (
                f"The covariates all but determine the dose: {self.variation:.1%} of its variance "
                "is left. Small errors of adjustment can then dominate the slope. Check that "
                "nothing in " + option("covariates") + " follows from the dose."
            )
        if self.effective < MIN_EFFECTIVE:
            return (
                f"A few unusual doses carry the slope, with the worth of {self.effective:.1%} of "
                "the rows. Check them, or use the dose's logarithm."
            )
        return None
