"""The ATE from every row, and the rules' alphas from the inference half."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.linalg import block_diag

from cre_bayes.inference.bootstrap import Moments
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.sandwich import Regression, degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scores import Scores, joined
from cre_bayes.inference.small_samples import Noise, bootstrap_influence, sandwich_influence


@dataclass(frozen=True)
class Decomposition:
    """effect(x) = baseline + Σ alpha r(x) = ATE + Σ alpha (r(x) - share)."""

    rules: list[int]  # which of the discovered rules
    shares: np.ndarray
    estimates: Estimates  # the ATE, the baseline, then the alphas


@dataclass(frozen=True)
class Projector:
    """Fits any subset of the rules. Each pair is of the discovery half and the inference half."""

    scores: tuple[Scores, Scores]
    noise: tuple[Noise, Noise]
    designs: tuple[np.ndarray, np.ndarray]  # a constant, then every rule
    moments: tuple[Moments, Moments]
    covariance: str
    seed: int

    def decompose(self, rules: list[int]) -> Decomposition:
        columns, everyone = [0, *(rule + 1 for rule in rules)], self._everyone
        design = np.vstack([each[:, columns] for each in self.designs]).astype(float)
        ate, slopes = self._ate, regress(everyone, design * self._held_out)
        fit = Regression(*(np.hstack([a, b[..., 1:]]) for a, b in zip(ate, slopes, strict=True)))
        (first, second), shares = self.moments, everyone.weight @ design / everyone.weight.sum()
        gram = second.gram[:, columns][:, :, columns]
        alpha = np.linalg.solve(gram, second.cross[:, columns, None])[:, 1:, 0]
        sizes = first.gram[:, 0, columns] + second.gram[:, 0, columns]
        draws = np.column_stack([(first.cross[:, 0] + second.cross[:, 0]) / sizes[:, 0], alpha])
        clusters = np.r_[degrees_of_freedom(everyone), np.full(len(rules), self._freedom)]
        influence, freedom, draws = self._uncertainty(fit, draws, joined(*self.noise), clusters)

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
        """Each rule's own average effect, on the inference half."""
        if not rules:
            return Estimates(np.empty(0), np.empty((0, 0)), np.empty(0), np.empty((2, 0)))
        columns, moments = [rule + 1 for rule in rules], self.moments[1]
        means = [regress(self.scores[1], self.designs[1][:, [j]].astype(float)) for j in columns]
        fit = Regression(*(np.hstack(field) for field in zip(*means, strict=True)))
        draws = moments.cross[:, columns] / moments.gram[:, 0, columns]
        influence, *rest = self._uncertainty(fit, draws, self.noise[1], self._freedom)
        return Estimates(fit.coefficients, influence.T @ influence, *rest)

    def _uncertainty(
        self, fit: Regression, draws: np.ndarray, noise: Noise, most: np.ndarray | float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The influences, degrees of freedom and draws, each corrected for small samples."""
        freedom = np.minimum([noise.degrees_of_freedom(pull) for pull in fit.pull.T], most)
        imaginary = np.array([noise.imaginary_rows(pull) for pull in fit.pull.T])
        added = block_diag(*sandwich_influence(imaginary)).T
        rng = np.random.default_rng(self.seed)
        draws = _calibrated(draws, fit, freedom, rng)
        draws += bootstrap_influence(imaginary, len(draws), rng)
        return np.vstack([self._sandwich(fit), added]), freedom, draws

    def _sandwich(self, fit: Regression) -> np.ndarray:
        return fit.hc0 if self.covariance == "HC0" else fit.hc3

    @cached_property
    def _everyone(self) -> Scores:
        return joined(*self.scores)

    @cached_property
    def _held_out(self) -> np.ndarray:
        return np.repeat([0.0, 1.0], [len(design) for design in self.designs])[:, None]

    @cached_property
    def _ate(self) -> Regression:
        return regress(self._everyone, np.ones((len(self._held_out), 1)))

    @cached_property
    def _freedom(self) -> float:
        return degrees_of_freedom(self.scores[1])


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
