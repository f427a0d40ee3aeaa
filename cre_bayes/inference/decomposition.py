"""The ATE from every row, and the rules' alphas from the rows that measure them.

On the ratio scale, each of them is a logarithm.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special, stats
from scipy.linalg import block_diag

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.bootstrap import Replicates
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.multipliers import Multipliers
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.inference.small_samples import bootstrap_influence, sandwich_influence

NOISE_OF_SD = 0.06  # about four Monte Carlo errors of the replicates' standard deviation
NEARLY_NORMAL = 50  # units that effectively share an estimate's variance


@dataclass(frozen=True)
class Decomposition:
    """effect(x) = baseline + Σ alpha r(x) = ATE + Σ alpha (r(x) - share)."""

    rules: list[int]  # which of the discovered rules
    shares: np.ndarray
    estimates: Estimates  # the ATE, the baseline, then the alphas


@dataclass(frozen=True)
class Projector:
    """Fits any subset of the rules."""

    scored: ScoredStudy
    design: np.ndarray  # a constant, every rule, and last whether the cell measures the rules
    replicates: Replicates
    covariance: str
    seed: int
    multipliers: Multipliers | None = None  # in place of `replicates`, where those cannot serve

    @property
    def measured(self) -> np.ndarray:
        return self.design[:, -1]

    def decompose(self, rules: list[int]) -> Decomposition:
        columns = [0, *(rule + 1 for rule in rules)]
        scores = self.scored.difference[0]
        ate, ate_draws = self._ate
        own, alphas = self._fit(lambda d: d[:, columns] * d[:, -1:])
        members = self.scored.members
        shares = (members @ self.design[:, columns[1:]] / members.sum()).clip(0, 1)
        if rules and not self.scored.collapsible:  # the baseline is then measured for itself
            most = np.r_[degrees_of_freedom(scores), np.full(len(columns), self._dof)]
            joined = Projection.join([ate, own]), np.hstack([ate_draws, alphas])
            return Decomposition(
                rules, shares, estimates_of(*joined, most, self.covariance, self.seed)
            )
        fit = Projection.join([ate, own.slopes()])
        clusters = np.r_[degrees_of_freedom(scores), np.full(len(rules), self._dof)]
        influence, dof, draws = uncertainty(
            fit, np.hstack([ate_draws, alphas[:, 1:]]), clusters, self.covariance, self.seed
        )
        value = fit.coefficients
        baseline, its_influence, its_draws = self._baseline(rules, value, influence, draws)
        influence = np.insert(influence, 1, its_influence, axis=1)
        estimates = Estimates(
            np.insert(value, 1, baseline),
            influence.T @ influence,
            np.insert(dof, 1, dof.min()),
            np.insert(draws, 1, its_draws, axis=1),
            weakness=np.insert(fit.weakness, 1, own.weakness[:, 0], 1)
            if fit.weakness.any()
            else None,
        )
        return Decomposition(rules, shares, estimates)

    def subgroups(self, rules: list[int], inside: bool = True, alone: bool = False) -> Estimates:
        """Return each rule's own average effect, or that of the rows outside it.

        `alone` takes no help from the other side, which cannot be estimated.
        """
        if not rules:
            return Estimates(np.empty(0), np.empty((0, 0)), np.empty(0), np.empty((2, 0)))

        fits, draws = zip(*(self._side(rule, inside, alone) for rule in rules), strict=True)
        fit = Projection.join(fits)
        return estimates_of(fit, np.hstack(draws), self._dof, self.covariance, self.seed)

    def sides(self, is_estimable: list[bool]) -> Estimates:
        """Return the effects inside the first rule and outside it; NaN where there is none.

        A third entry is for the cells that do not measure it.
        """
        count = len(is_estimable)
        value = np.full(count, np.nan)
        draws = np.full((len(self._ate[1]), count), np.nan)
        dof = np.full(count, np.inf)
        weakness = np.zeros((2, count))
        for side in np.flatnonzero(is_estimable):
            if side < 2:
                own = self.subgroups([0], inside=side == 0, alone=not all(is_estimable[:2]))
            else:
                own = self._unmeasured()
            value[side] = own.value[0]
            draws[:, side] = own.draws[:, 0]
            dof[side] = own.dof[0]
            if own.weakness is not None:
                weakness[:, side] = own.weakness[:, 0]
        covariance = np.diag(draws.var(axis=0))
        return Estimates(value, covariance, dof, draws, None, weakness if weakness.any() else None)

    def without_contrast(self) -> Estimates:
        """Return the overall effect, with NaN for a baseline and an alpha that cannot be had."""
        overall = self.decompose([]).estimates
        kept = [0, 0, 0]
        blank = np.array([1, np.nan, np.nan])
        return Estimates(
            overall.value[kept] * blank,
            np.diag([overall.covariance[0, 0], 0, 0]),
            overall.dof[kept],
            overall.draws[:, kept] * blank,
        )

    def _unmeasured(self) -> Estimates:
        fit, draws = self._fit(lambda design: design[:, -1:] == 0)
        dof = degrees_of_freedom(self.scored.scores, ~self.measured)
        return estimates_of(fit, draws, dof, self.covariance, self.seed)

    def _side(self, rule: int, inside: bool, alone: bool) -> tuple[Projection, np.ndarray]:
        def side(design: np.ndarray, holds: bool = inside) -> np.ndarray:
            return np.where(design[:, [rule + 1]] == holds, design[:, -1:], 0)

        if alone or (self.scored.strata is None and self.scored.study.site is None):
            return self._fit(side)
        # The two sides are compared within strata or sites, so that they differ by the alpha.
        both, draws = self._fit(lambda design: np.hstack([side(design), side(design, not inside)]))
        return both.take(slice(1)), draws[:, :1]

    def _loadings(self, rules: list[int], alphas: np.ndarray) -> np.ndarray:
        """Return how far the baseline falls as each alpha rises. For differences, its share."""
        masks = self.design[:, [rule + 1 for rule in rules]]
        mass = self.scored.population
        return mass * self.scored.averaged(masks @ alphas, masks @ alphas)[1] @ masks / mass.sum()

    def _fit(self, columns: Callable[[np.ndarray], np.ndarray]) -> tuple[Projection, np.ndarray]:
        """Regress on a function of the design, in the study and in each replicate."""
        fit = self.scored.project(columns(self.design))
        if self.multipliers is not None:
            return fit, self.multipliers.replicates(fit)
        patterns = self.replicates.patterns
        draws = self.replicates.solve(self.scored, columns(patterns) * 1.0, fit.coefficients)
        if self.scored.draw_count or fit.weakness.any():
            return fit, draws
        # Reweighting alone has the variance of HC0, so any small gap is Monte Carlo error.
        factor = standard_errors(fit.hc0) / draws.std(axis=0).clip(TINY)
        centre = draws.mean(axis=0)
        return fit, centre + (draws - centre) * factor.clip(1 - NOISE_OF_SD, 1 + NOISE_OF_SD)

    def _baseline(
        self, rules: list[int], value: np.ndarray, influence: np.ndarray, draws: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the ATE less the rules' average contribution, whose shares are estimated too."""
        columns = [r + 1 for r in rules]
        alphas = value[1:]
        scored = self.scored
        by_cell = self.design[:, columns] @ alphas
        patterns = self.replicates.patterns[:, columns]
        weight = scored.population
        total = weight * scored.averaged(by_cell, by_cell)[0]
        by_rules = replace(scored.scores, weight=weight, total=total, within=np.zeros(len(total)))
        average = regress(by_rules, np.ones((len(total), 1)))
        of_shares = (average.hc0 if self.covariance == "HC0" else average.hc3)[:, 0]
        signs = np.r_[1, -self._loadings(rules, alphas)]
        influence = influence @ signs - np.pad(of_shares, (0, len(influence) - len(of_shares)))
        baseline = value[0] - average.coefficients[0]
        if self.multipliers is not None:
            by_shares = self.multipliers.reweighted(of_shares[:, None])[:, 0]
            return baseline, influence, baseline + (draws - value) @ signs - by_shares

        mass = self.replicates.population
        mass = mass / mass.sum(axis=1, keepdims=True).clip(0.1 * weight.sum())
        parts, tilt = scored.averaged(patterns @ alphas, by_cell)
        explained = mass @ parts + ((draws[:, 1:] - alphas) * (mass * tilt @ patterns)).sum(axis=1)
        return baseline, influence, draws[:, 0] - explained

    @cached_property
    def _ate(self) -> tuple[Projection, np.ndarray]:
        return self._fit(lambda design: design[:, :1])

    @cached_property
    def _dof(self) -> float:
        return degrees_of_freedom(self.scored.scores, self.measured)


def estimates_of(
    fit: Projection, draws: np.ndarray, most: np.ndarray | float, covariance: str, seed: int
) -> Estimates:
    influence, dof, draws = uncertainty(fit, draws, most, covariance, seed)
    weakness = fit.weakness if fit.weakness.any() else None
    return Estimates(fit.coefficients, influence.T @ influence, dof, draws, None, weakness)


def uncertainty(
    fit: Projection, draws: np.ndarray, most: np.ndarray | float, covariance: str, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Correct the influences, degrees of freedom (at `most`) and draws for small samples."""
    dof = np.minimum(fit.dof, most)
    rng = np.random.default_rng(seed)
    added = block_diag(*sandwich_influence(fit.imaginary)).T
    draws = _calibrated(draws, fit, dof, rng)
    draws += bootstrap_influence(fit.imaginary, len(draws), rng)
    return np.vstack([fit.hc0 if covariance == "HC0" else fit.hc3, added]), dof, draws


def _calibrated(
    draws: np.ndarray, fit: Projection, dof: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give the draws HC3's spread and t tails: a bootstrap has HC0's bias, and thin tails.

    What the learner's draws add beyond HC0 has no such bias, and is left as it is.
    """
    hc0 = standard_errors(fit.hc0) ** 2
    hc3 = standard_errors(fit.hc3) ** 2
    whole = np.maximum(hc0, draws.var(axis=0)).clip(TINY)
    stretch = np.tile(np.sqrt(1 + (hc3 - hc0) / whole), (len(draws), 1))
    few = np.isfinite(dof)
    probability = rng.random((len(draws), 1))
    stretch[:, few] /= np.sqrt(stats.chi2.ppf(probability, dof[few]) / dof[few])
    deviations = draws - draws.mean(axis=0)
    if not fit.weakness.any():
        deviations = _smoothed(deviations, fit.hc0)
    deviations = deviations * stretch
    return fit.coefficients + deviations - deviations.mean(axis=0)


def _smoothed(deviations: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """Move nearly normal replicates onto the quantiles that endless ones would have, in order.

    Otherwise Monte Carlo error would decide the second digit of a p-value near 0.05. Exponential
    weights have a skewness of 2, which enters by the Cornish-Fisher expansion.
    """
    standard = influence / standard_errors(influence).clip(TINY)
    squares = standard**2
    is_normal = (squares**2).sum(axis=0) < 1 / NEARLY_NORMAL
    skewness = 2 * (squares * standard).sum(axis=0)
    z = special.ndtri((stats.rankdata(deviations, axis=0) - 0.5) / len(deviations))
    quantiles = (z + skewness * (z**2 - 1) / 6) * deviations.std(axis=0)
    return np.where(is_normal, quantiles, deviations)
