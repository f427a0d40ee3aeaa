"""The ATE from every row, and the rules' alphas from the inference half."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cre_bayes.inference.bootstrap import Moments
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.sandwich import Regression, degrees_of_freedom, regress, standard_errors
from cre_bayes.inference.scores import Scores, joined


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
    designs: tuple[np.ndarray, np.ndarray]  # a constant, then every rule
    moments: tuple[Moments, Moments]
    covariance: str
    seed: int

    def decompose(self, rules: list[int]) -> Decomposition:
        columns, everyone = [0, *(rule + 1 for rule in rules)], self._everyone
        design = np.vstack([each[:, columns] for each in self.designs]).astype(float)
        ate, slopes = self._ate, regress(everyone, design * self._held_out)
        alpha, shares = slopes.coefficients[1:], everyone.weight @ design / everyone.weight.sum()
        # The baseline is the mean of what the rules leave, less their own error times the shares.
        left = everyone.total - everyone.weight * (design[:, 1:] @ alpha)
        rest = regress(replace(everyone, total=left), design[:, :1])
        hc0, hc3 = (
            np.column_stack([ate[i], rest[i][:, 0] - own @ shares[1:], own])
            for i, own in ((1, slopes.hc0[:, 1:]), (2, slopes.hc3[:, 1:]))
        )
        value = np.r_[ate.coefficients, rest.coefficients, alpha]
        freedom = np.r_[degrees_of_freedom(everyone), np.full(len(columns), self._freedom)]
        freedom[1] = freedom[1 if rules else 0]
        draws = self._draws(columns, Regression(value, hc0, hc3), freedom)
        return Decomposition(rules, shares[1:], self._estimates(value, hc0, hc3, freedom, draws))

    def subgroups(self, rules: list[int]) -> Estimates:
        """Each rule's own average effect, on the inference half."""
        if not rules:
            return Estimates(np.empty(0), np.empty((0, 0)), np.empty(0), np.empty((2, 0)))
        columns, moments = [rule + 1 for rule in rules], self.moments[1]
        means = [regress(self.scores[1], self.designs[1][:, [j]].astype(float)) for j in columns]
        fit = Regression(*(np.hstack(field) for field in zip(*means, strict=True)))
        freedom = np.full(len(rules), self._freedom)
        draws = self._calibrated(
            moments.cross[:, columns] / moments.gram[:, 0, columns], fit, freedom
        )
        return self._estimates(*fit, freedom, draws)

    def _draws(self, columns: list[int], fit: Regression, freedom: np.ndarray) -> np.ndarray:
        first, second = self.moments
        gram = second.gram[:, columns][:, :, columns]
        alpha = np.linalg.solve(gram, second.cross[:, columns, None])[:, 1:, 0]
        sizes = first.gram[:, 0, columns] + second.gram[:, 0, columns]
        ate = (first.cross[:, 0] + second.cross[:, 0]) / sizes[:, 0]
        draws = self._calibrated(np.column_stack([ate, ate, alpha]), fit, freedom)
        draws[:, 1] = draws[:, 0] - (draws[:, 2:] * sizes[:, 1:]).sum(axis=1) / sizes[:, 0]
        return draws

    def _calibrated(self, draws: np.ndarray, fit: Regression, freedom: np.ndarray) -> np.ndarray:
        """A bootstrap has HC0's downward bias in small groups, and thin tails with few clusters."""
        hc0, hc3 = standard_errors(fit.hc0), standard_errors(fit.hc3)
        stretch = np.divide(hc3, hc0, out=np.ones(len(hc0)), where=hc0 > 0)
        if np.isfinite(freedom).all():
            rng, size = np.random.default_rng(self.seed), len(draws)
            chi = {each: rng.chisquare(each, size) / each for each in sorted(set(freedom))}
            stretch = stretch / np.sqrt(np.column_stack([chi[each] for each in freedom]))
        deviations = (draws - draws.mean(axis=0)) * stretch
        return fit.coefficients + deviations - deviations.mean(axis=0)

    def _estimates(
        self, value: np.ndarray, hc0: np.ndarray, hc3: np.ndarray, *rest: np.ndarray
    ) -> Estimates:
        influence = hc0 if self.covariance == "HC0" else hc3
        return Estimates(value, influence.T @ influence, *rest)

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
