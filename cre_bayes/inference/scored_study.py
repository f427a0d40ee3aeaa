"""Doubly robust scores, as a weight and a weighted total for each cell.

A regression solves (Σ weight x xᵀ) β = Σ total x. Keeping the two apart, rather than dividing,
gives all three targets one form, and lets control rows count towards the effect on the treated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.mixtures import LinkModel, MeanLink
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.small_samples import Noise
from cre_bayes.inference.support import shortfall
from cre_bayes.inference.within_sites import regressed
from cre_bayes.rules.rule import Columns, Rule, holds
from cre_bayes.scores.formulas import ScoreFormula
from cre_bayes.scores.models.fitted import Fitted

MORE_PRECISE = 1.5  # the ratio of variances from which rules are sought on other scores


class ScoreDraws(NamedTuple):
    """Posterior draws × cells."""

    effect: np.ndarray  # on the study's scale
    totals: list[np.ndarray]  # as in `ScoredStudy.sums`


@dataclass(frozen=True)
class ScoredStudy:
    """A study with its learner's fit, and the way to score it."""

    study: Study
    propensity: np.ndarray  # or the expected dose; balanced, unless it is known
    fitted: Fitted
    formula: ScoreFormula
    precision: np.ndarray  # 1 / each row's noise variance, relative; all 1 without heavy tails
    cost: np.ndarray | float = 0.0  # taken from each row's effect
    blind_spots: tuple[BlindSpot, ...] = ()
    for_overlap: np.ndarray | None = None  # the propensity, if overlap weights balance it otherwise

    # Whether the overall effect is an average of the subgroups' effects. An odds ratio is not.
    collapsible: ClassVar[bool] = True
    multiplies: ClassVar[bool] = False  # whether effects are the logarithms of ratios
    link: ClassVar[MeanLink | None] = (
        None  # of each arm's mean, if their difference is not the effect
    )

    @property
    def has_fixed_sums(self) -> bool:
        """Whether `sums` serve every design, so that the bootstrap can add them up by pattern."""
        return self.study.site is None

    @cached_property
    def difference(self) -> tuple[Scores, Noise]:
        """The scores of the arms' difference, whatever the study's scale."""
        study = self.study
        fitted = self.fitted
        weight, correction = self.terms
        total = weight * (self.formula.effect(fitted) - self.cost) + correction * fitted.residual
        loading, residual = self.formula.outcome_noise(weight, correction, fitted)
        within = (loading / study.count) ** 2 * study.spread
        noise = Noise.of(study, loading, residual, self._noise_precision)
        return Scores(weight, total, within, study.count, noise.cluster), noise

    @property
    def scores(self) -> Scores:
        """The scores on the study's own scale."""
        return self.difference[0]

    @property
    def noise(self) -> Noise:
        return self.difference[1]

    @cached_property
    def control(self) -> np.ndarray:
        """The totals for the outcome without treatment, if `has_arm_means`."""
        return self._control(self.fitted.effect, self.fitted.residual)

    @property
    def has_arm_means(self) -> bool:
        """Whether the scores give each arm's expected outcome, and not only their difference."""
        return self.formula.compares_arms and self.study.has_arms

    @property
    def pseudo_outcome(self) -> np.ndarray:
        """The learner's effects, on the study's scale."""
        return self.fitted.pseudo_outcome

    @property
    def held_out_effect(self) -> np.ndarray:
        """A posterior's effects on the study's scale, each without the help of its own outcome."""
        fitted = self.fitted
        effect = fitted.effect if fitted.unmixed is None else fitted.unmixed
        return self.under(effect, self.study.outcome - fitted.residual).effect

    @property
    def proposed(self) -> np.ndarray:
        """What rules are proposed from."""
        return self.pseudo_outcome if self.study.predictions is None else self.study.predictions

    @property
    def as_outcome(self) -> np.ndarray:
        """The scores as values that a tree can average, also where a cell has no weight."""
        weight, total = self.scores.weight, self.scores.total
        mass = self.study.mass
        mean = total.sum() / weight.sum()
        return mean + (total - mean * weight) / mass * mass.sum() / weight.sum()

    @property
    def unit(self) -> float:
        """The difference in outcomes that a small effect of 1 stands for."""
        return 1.0

    def overlap_weighted(self, by_precision: bool = True) -> Self:
        """Weight by overlap and precision, which give the best test of a constant effect."""
        propensity = self.propensity if self.for_overlap is None else self.for_overlap
        formula = self.formula.overlap_weighted(by_precision)
        return replace(self, formula=formula, propensity=propensity)

    @cached_property
    def most_precise(self) -> Self:
        """The scores to search on: those weighted by overlap, if they have far less noise.

        Not by precision too: effects are often largest, and differ most, where noise is.
        """
        # Among several arms, the others' rows have no noise, and would only seem to add precision.
        if self.formula.name != ScoreFormula.name or not self.study.in_arms.all():
            return self
        other = self.overlap_weighted(by_precision=False)
        return other if self._variance > MORE_PRECISE * other._variance else self

    @property
    def _variance(self) -> float:
        """Of the overall effect, at each arm's general level of noise."""
        return float(self.noise.pooled.sum() / self.scores.weight.sum() ** 2)

    def project(self, design: np.ndarray) -> Projection:
        """Regress the effects on a design. Cells whose row of it is all zero take no part."""
        return regressed(self, *self.difference, np.asarray(design, float))

    @property
    def members(self) -> np.ndarray:
        """What each cell counts for in a rule's share."""
        return self.difference[0].weight

    @property
    def strata(self) -> np.ndarray | None:
        """The groups of cells within which rules are compared, if there are any."""
        return self.study.record.strata

    @property
    def population(self) -> np.ndarray:
        """What each cell counts for in the overall effect."""
        return self.scores.weight

    def averaged(self, effects: np.ndarray, by_cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values whose mean in `population` is the overall effect, and their derivatives."""
        return effects, np.ones(len(effects))

    @property
    def sums(self) -> list[np.ndarray]:
        """The totals that the estimating equation is linear in."""
        return [self.difference[0].total]

    def solve(
        self, design: np.ndarray, weight: np.ndarray, sums: np.ndarray, near: np.ndarray
    ) -> np.ndarray:
        """Return each replicate's coefficients, from its weight and `sums` by row of `design`."""
        size = design.shape[1]
        products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        gram = (weight @ products).reshape(-1, size, size)
        return np.linalg.solve(gram, (sums[0] @ design)[..., None])[..., 0]

    @property
    def draw_count(self) -> int:
        return int(np.prod(self.fitted.posterior.shape)) if self.fitted.posterior else 0

    def at(self, draws: np.ndarray) -> ScoreDraws:
        assert self.fitted.posterior is not None
        return self.under(*self.fitted.posterior.at(draws))

    def under(self, effect: np.ndarray, expected: np.ndarray) -> ScoreDraws:
        """Score other values of each cell's effect and of its expected outcome."""
        return ScoreDraws(effect, [self._total(effect, expected)])

    @cached_property
    def by_run(self) -> np.ndarray:
        """The totals of `scores` under each run of draws alone, as chains × runs × cells."""
        assert self.fitted.runs is not None
        return np.array(
            [self.on_scale(*self.under(*own).totals) for own in zip(*self.fitted.runs, strict=True)]
        )

    @cached_property
    def held_out(self) -> np.ndarray:
        """Arms × cells: each cell's predicted outcomes, without the help of its own."""
        effect = self.fitted.effect
        own = self.study.outcome - self.fitted.residual
        control = own - np.where(self.study.treatment == 1, effect, 0)
        return np.array([control, control + effect])

    @cached_property
    def visible(self) -> np.ndarray:
        """Whether each cell lies outside every blind spot."""
        rules = [spot.rule for spot in self.blind_spots if spot.rule is not None]
        return np.asarray(~self.masks(rules).any(axis=1))

    def link_model(self, cells: np.ndarray) -> LinkModel:
        """On a scale of ratios, pose the regression of some cells' outcomes."""
        raise NotImplementedError

    @cached_property
    def columns(self) -> Columns:
        variables = self.study.about.variables
        return dict(zip(variables, np.ascontiguousarray(self.study.x.T), strict=True))

    @property
    def modifiers(self) -> Columns:
        variables = (self.study.about.variables[j] for j in self.study.about.modifiers)
        return {variable: self.columns[variable] for variable in variables}

    def masks(self, rules: Sequence[Rule]) -> np.ndarray:
        """Say where each rule holds, as cells × rules."""
        found = np.array([holds(rule, self.columns) for rule in rules], bool)
        return found.reshape(len(rules), len(self.study)).T

    def design(self, rules: Sequence[Rule]) -> np.ndarray:
        """Return the design of a constant and the rules, with a row for each cell."""
        return np.column_stack([np.ones(len(self.study), bool), self.masks(rules)])

    def enough(self, cells: np.ndarray) -> bool:
        return not shortfall(self.study, cells & self.visible, self.formula.compares_arms)

    def estimable(self, mask: np.ndarray, among: np.ndarray | bool = True) -> bool:
        sides = self.enough(mask & among) and self.enough(~mask & among)
        return sides and not self.study.record.contrast_shortfall(self.study, mask, among)

    def _total(self, effect: np.ndarray, expected: np.ndarray) -> np.ndarray:
        weight, correction = self.terms
        total = self._total_without_model
        return total + weight * effect - correction * expected

    @cached_property
    def _total_without_model(self) -> np.ndarray:
        weight, correction = self.terms
        fitted = self.fitted
        modelled = weight * fitted.pseudo_outcome - correction * fitted.expected
        return self.difference[0].total - modelled

    def on_scale(self, *sums: np.ndarray) -> np.ndarray:
        return sums[0]

    def _control(self, effect: np.ndarray, residual: np.ndarray) -> np.ndarray:
        weight, correction = self.terms
        study = self.study
        untreated = study.outcome - residual - np.where(study.treatment == 1, effect, 0)
        return weight * untreated - np.where(study.treatment == 0, correction * residual, 0)

    @property
    def _noise_precision(self) -> np.ndarray:
        return self.precision

    @cached_property
    def terms(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's weight a, and the factor on its residual in its total b."""
        weight, correction = self.formula.terms(self.study.treatment, self.propensity)
        mass = self.study.mass
        part = self.study.in_arms
        if self.study.response is not None:
            correction = correction * self.study.response
        if self.formula.by_precision:
            mass = mass * self.precision * part
        # A bystander belongs to the population, but has no outcome to correct its prediction.
        return mass * np.where(part, weight, 1), mass * correction * part
