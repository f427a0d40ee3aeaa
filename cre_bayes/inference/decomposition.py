"""The ATE from every row, and the rules' alphas from the rows that measure them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from cre_bayes.inference.bootstrap import Moments
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.sandwich import Regression, degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.small_samples import bootstrap_influence, sandwich_influence


@dataclass(frozen=True)
class Decomposition:
    """effect(x) = baseline + Σ alpha r(x) = ATE + Σ alpha (r(x) - share)."""

    rules: list[int]  # which of the discovered rules
    shares: np.ndarray
    estimates: Estimates  # the ATE, the baseline, then the alphas


@dataclass(frozen=True)
class Projector:
    """Fits any subset of the rules."""

    everyone: Scored
    design: np.ndarray  # a constant, then every rule
    moments: list[Moments]  # by half
    measuring: slice  # of the halves
    covariance: str
    seed: int

    def decompose(self, rules: list[int]) -> Decomposition:
        columns, everyone = [0, *(rule + 1 for rule in rules)], self.everyone.scores
        design = self.design[:, columns].astype(float)
        ate, slopes = self._ate, regress(everyone, design * self._measured)
        fit = Regression(*(np.hstack([a, b[..., 1:]]) for a, b in zip(ate, slopes, strict=True)))
        (gram, cross), (all_gram, all_cross) = self._sums(self.measuring), self._sums(slice(None))
        alpha = np.linalg.solve(gram[:, columns][:, :, columns], cross[:, columns, None])[:, 1:, 0]
        sizes, shares = all_gram[:, 0, columns], everyone.weight @ design / everyone.weight.sum()
        draws = np.column_stack([all_cross[:, 0] / sizes[:, 0], alpha])
        clusters = np.r_[degrees_of_freedom(everyone), np.full(len(rules), self._freedom)]
        influence, freedom, draws = self._uncertainty(fit, draws, clusters)

        # The baseline is the ATE less each alpha times its share, and the shares are estimated too.
        signs, value = np.r_[1, -shares[1:]], fit.coefficients
        total = everyone.weight * (design[:, 1:] @ value[1:])
        by_rules = replace(everyone, total=total, within=np.zeros(len(total)))
        of_shares = self._sandwich(regress(by_rules, design[:, :1]))[:, 0]
        baseline = influence @ signs - np.pad(of_shares, (0, len(influence) - len(of_shares)))
        influence = np.insert(influence, 1, baseline, axis=1)
        explained = (draws[:, 1:] * sizes[:, 1:]).sum(axis=1) / sizes[:, 0]
        estimates = Estimates(
            np.insert(value, 1, signs @ value),
            influence.T @ influence,
            np.insert(freedom, 1, freedom.min()),
            np.insert(draws, 1, draws[:, 0] - explained, axis=1),
        )
        return Decomposition(rules, shares[1:], estimates)

    def subgroups(self, rules: list[int]) -> Estimates:
        """Each rule's own average effect."""
        if not rules:
            return Estimates(np.empty(0), np.empty((0, 0)), np.empty(0), np.empty((2, 0)))
        columns, (gram, cross) = [rule + 1 for rule in rules], self._sums(self.measuring)
        means = [
            regress(self.everyone.scores, self.design[:, [j]] * self._measured) for j in columns
        ]
        fit = Regression(*(np.hstack(field) for field in zip(*means, strict=True)))
        draws = cross[:, columns] / gram[:, 0, columns]
        influence, freedom, draws = self._uncertainty(fit, draws, self._freedom)
        return Estimates(fit.coefficients, influence.T @ influence, freedom, draws)

    def _uncertainty(
        self, fit: Regression, draws: np.ndarray, most: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The influences, degrees of freedom and draws, each corrected for small samples."""
        noise = self.everyone.noise
        freedom = np.minimum([noise.degrees_of_freedom(pull) for pull in fit.pull.T], most)
        imaginary = np.array([noise.imaginary_rows(pull) for pull in fit.pull.T])
        added = block_diag(*sandwich_influence(imaginary)).T
        rng = np.random.default_rng(self.seed)
        draws = _calibrated(draws, fit, freedom, rng)
        draws += bootstrap_influence(imaginary, len(draws), rng)
        return np.vstack([self._sandwich(fit), added]), freedom, draws

    def _sandwich(self, fit: Regression) -> np.ndarray:
        return fit.hc0 if self.covariance == "HC0" else fit.hc3

    def _sums(self, halves: slice) -> tuple[np.ndarray, np.ndarray]:
        """Each replicate's Gram matrix and cross-products, over some halves."""
        grams, crosses = zip(
            *((each.gram, each.cross) for each in self.moments[halves]), strict=True
        )
        return np.sum(grams, axis=0), np.sum(crosses, axis=0)

    @cached_property
    def _measured(self) -> np.ndarray:
        flags = np.zeros(len(self.moments))
        flags[self.measuring] = 1
        return np.repeat(flags, [len(half.study) for half in self.everyone.halves])[:, None]

    @cached_property
    def _ate(self) -> Regression:
        return regress(self.everyone.scores, np.ones_like(self._measured))

    @cached_property
    def _freedom(self) -> float:
        return degrees_of_freedom(Scored(self.everyone.halves[self.measuring]).scores)


def _calibrated(
    draws: np.ndarray, fit: Regression, freedom: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Give the draws HC3's spread and t tails: a bootstrap has HC0's bias, and thin tails."""
    hc0, hc3 = standard_errors(fit.hc0), standard_errors(fit.hc3)
    stretch = np.tile(np.divide(hc3, hc0, out=np.ones(len(hc0)), where=hc0 > 0), (len(draws), 1))
    few, chance = np.isfinite(freedom), rng.random((len(draws), 1))
    stretch[:, few] /= np.sqrt(stats.chi2.ppf(chance, freedom[few]) / freedom[few])
    deviations = (draws - draws.mean(axis=0)) * stretch
    return fit.coefficients + deviations - deviations.mean(axis=0)
