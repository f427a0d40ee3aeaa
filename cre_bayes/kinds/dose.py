"""A dose: slopes, whether it varies enough given the covariates, and whether its response bends."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from cre_bayes.checks.verdict import ATTENTION, PASSED, Verdict
from cre_bayes.data import limits
from cre_bayes.data.splitting import dealings
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.formatting import p_text
from cre_bayes.inference.sandwich import degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scores import Scored
from cre_bayes.kinds.two_arms import TwoArms
from cre_bayes.learners.balancing import balanced_doses
from cre_bayes.learners.features import Features
from cre_bayes.learners.propensity import Propensity
from cre_bayes.learners.supervised import Problem, held_out
from cre_bayes.parallel import Runner

MIN_VARIATION, MIN_EFFECTIVE = 0.1, 0.03
BINS = 10


class Dose(TwoArms):
    columns: ClassVar[dict[str, int]] = {"All doses": 0}
    short_name = "slope"
    estimand = "Overall"
    no_sensitivity = "a dose has no odds of treatment for a confounder to multiply"

    def check(self, study: Study) -> None:
        commonest = np.bincount(
            np.unique(study.treatment, return_inverse=True)[1], study.count
        ).max()
        if study.rows - commonest < limits.MIN_ARM:
            raise DataError(
                f"The dose {study.about.roles.treatment!r} is the same in {commonest:,.0f} of "
                f"{study.rows:,} rows. A slope needs at least {limits.MIN_ARM} with other doses."
            )

    @property
    def target(self) -> str:
        return "overlap"

    def propensity(
        self, study: Study, model: Any, clip: float | None, seed: int, runner: Runner
    ) -> Propensity:
        """Predict each cell's dose from the other folds."""
        x, blocks = Features.learn(study).dense_with_blocks(study.x)
        problem = Problem(x, study.treatment, study.mass, study.fold, "continuous", blocks)
        expected = held_out(model, problem, dealings(study), seed, runner)
        return Propensity(expected, expected)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, None]:
        return balanced_doses(study, propensity.scores), None

    def _yardstick(self, scored: Scored) -> float:
        """For one standard deviation of the dose, about its expected value."""
        variance = scored.scores.weight.sum() / scored.study.mass.sum()
        return super()._yardstick(scored) / float(np.sqrt(variance))

    def measure(self, scored: Scored) -> dict[str, Any]:
        return super().measure(scored) | {"doses": DoseResponse.of(scored)}

    def by_group(self, scored: Scored, groups: list[np.ndarray]) -> dict[str, Any]:
        weight, dose = scored.scores.weight, scored.propensity
        return {"group_doses": np.array([dose * weight @ g / (weight @ g) for g in groups])}

    def cautions(self, found: Any) -> list[str]:
        if found.group_doses is None:
            return []
        sides = found.group_doses[1:].reshape(-1, 2)
        rules = zip(found.labels(), found.decomposition().estimates.value[2:], sides, strict=False)
        return [
            f"The rule {label} separates high doses from low ones (about {inside:.3g} inside it "
            f"and {outside:.3g} outside), so it may only mark a bend in one curve for everyone."
            for label, alpha, (inside, outside) in rules
            if found.doses.could_explain(alpha, inside - outside)
        ]

    def verdicts(self, found: Any) -> list[Verdict]:
        return [*super().verdicts(found), *_doses(found.doses)]

    def warnings(self, found: Any) -> list[str | None]:
        return [found.doses.problem]

    def event_verdicts(self, events: tuple[int, int] | None) -> list[Verdict]:
        return []

    @property
    def effect_name(self) -> str:
        return f"{super().effect_name} for one unit of {self.about.roles.treatment}"

    @property
    def overall_name(self) -> str:
        return f"average {self.effect_name}{self.population}"

    def allocation(self, treated: int, others: int) -> str:
        return f"with {self.about.roles.treatment} as a dose"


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
        mass = mass * study.taking_part
        surplus = study.treatment - scored.propensity
        weight, residual = mass * surplus**2, scored.fitted.residual
        within = (mass / study.count) ** 2 * study.spread
        scores = replace(scored.scores, weight=mass, total=mass * residual, within=within)
        unit = np.sqrt(weight.sum() / mass.sum()) or 1.0
        fit = regress(scores, np.vander(surplus / unit, 3))
        t = fit.coefficients[0] / standard_errors(fit.hc3)[0].clip(1e-150)
        edges = np.quantile(surplus[mass > 0], np.arange(1, BINS) / BINS)
        which = np.searchsorted(edges, surplus)
        bins = 1.0 * (which[:, None] == np.unique(which[mass > 0]))
        excess = residual + scored.fitted.effect * surplus
        means = regress(replace(scores, total=mass * excess), bins)
        centres = (mass * surplus) @ bins / (mass @ bins)
        return cls(
            float(unit**2 / np.cov(study.treatment, aweights=mass, ddof=0)),
            float(weight.sum() ** 2 / (weight**2 / study.count).sum() / study.rows),
            float(fit.coefficients[0] / unit**2),
            float(2 * stats.t.sf(abs(t), degrees_of_freedom(scores))),
            np.column_stack([centres, means.coefficients, standard_errors(means.hc3)]),
        )

    def could_explain(self, alpha: float, gap: float) -> bool:
        """Whether a bend that the data allow would give half of a difference between two slopes."""
        error = abs(self.curvature) / max(stats.norm.isf(max(self.p_value, 1e-300) / 2), 1e-3)
        return bool(
            2 * (np.sign(alpha) * gap * self.curvature + 2.5 * abs(gap) * error) > abs(alpha) / 2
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


def _doses(doses: DoseResponse) -> list[Verdict]:
    left = f"The covariates leave {doses.variation:.0%} of the dose's variance unexplained."
    straight = f"The response does not show a bend ({p_text(doses.p_value)})."
    way = "up" if doses.curvature > 0 else "down"
    bent = (
        f"The response bends {way} ({p_text(doses.p_value)}), so "
        "the slope is an average over the doses seen, and a rule may only mark those who get high "
        "or low doses. See plot('doses'), and consider transforming the dose."
    )
    return [
        Verdict("Dose variation", ATTENTION if doses.problem else PASSED, doses.problem or left),
        Verdict("Curvature", *((ATTENTION, bent) if doses.p_value < 0.05 else (PASSED, straight))),
    ]
