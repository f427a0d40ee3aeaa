"""How much a dose varies given the covariates, and whether its response bends."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import TINY, TINY_ERROR
from cre_bayes.inference.sandwich import Scores, degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

BINS = 10
PLAUSIBLE = 2.5  # standard errors, within which a curvature is one that the data allow


@dataclass(frozen=True)
class DoseResponse:
    """The response to the surplus, which is the dose less its expected value."""

    variation: float  # the surplus's share of the dose's variance
    effective: float  # Kish's effective rows under the weights surplus², as a share of the rows
    curvature: float  # the coefficient of surplus² in the outcome
    p_value: float
    # By bin: the mean surplus, the outcome's mean excess over what was expected, and its error.
    binned: np.ndarray
    group_doses: np.ndarray  # the typical dose in all the rows, then inside and outside each group

    @classmethod
    def of(cls, found: Findings) -> DoseResponse:
        return cls(**found.breakdown.record)

    @classmethod
    def measure(cls, scored: ScoredStudy, groups: list[np.ndarray]) -> DoseResponse:
        study = scored.study
        mass = study.mass * study.compared * study.taking_part
        surplus = study.treatment - scored.propensity
        weight = mass * surplus**2
        deviation = max(np.sqrt(weight.sum() / mass.sum()), TINY_ERROR)
        residuals = replace(
            scored.scores,
            weight=mass,
            total=mass * scored.fitted.residual,
            within=(mass / study.count) ** 2 * study.spread,
        )
        quadratic = regress(residuals, np.vander(surplus / deviation, 3))
        t = quadratic.coefficients[0] / standard_errors(quadratic.hc3)[0].clip(TINY_ERROR)
        typical = [np.average(scored.propensity, weights=scored.scores.weight * g) for g in groups]
        return cls(
            variation=float(deviation**2 / np.cov(study.treatment, aweights=mass, ddof=0)),
            effective=float(weight.sum() ** 2 / (weight**2 / study.count).sum() / study.rows),
            curvature=float(quadratic.coefficients[0] / deviation**2),
            p_value=float(2 * stats.t.sf(abs(t), degrees_of_freedom(residuals))),
            binned=_binned(residuals, surplus, scored.fitted.effect),
            group_doses=np.array(typical),
        )

    def could_explain(self, alpha: float, gap: float) -> bool:
        """Say whether a bend that the data allow would give half of a rule's alpha.

        `gap` is the difference between the typical doses inside the rule and outside it.
        """
        z = stats.norm.isf(max(self.p_value, TINY) / 2)
        error = abs(self.curvature) / max(z, 0.001)
        explained = 2 * (np.sign(alpha) * gap * self.curvature + PLAUSIBLE * abs(gap) * error)
        return bool(explained > abs(alpha) / 2)


def _binned(residuals: Scores, surplus: np.ndarray, slope: np.ndarray) -> np.ndarray:
    mass = residuals.weight
    edges = np.quantile(surplus[mass > 0], np.arange(1, BINS) / BINS)
    which = np.searchsorted(edges, surplus)
    bins = (which[:, None] == np.unique(which[mass > 0])).astype(float)
    excess = residuals.total + mass * slope * surplus
    means = regress(replace(residuals, total=excess), bins)
    centres = (mass * surplus) @ bins / (mass @ bins)
    return np.column_stack([centres, means.coefficients, standard_errors(means.hc3)])
