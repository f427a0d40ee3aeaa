"""Estimates that earlier releases saved, and that a new fit no longer makes."""

from dataclasses import dataclass, field

import numpy as np
from scipy import special

from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.selective import SelectiveTest
from cre_bayes.posterior.gibbs import EMPTY
from cre_bayes.posterior.posterior import Posterior, sample_terms
from cre_bayes.posterior.shrunk import Regressions
from cre_bayes.posterior.sums import TermSums
from cre_bayes.posterior.terms import Trend
from cre_bayes.selection.modifiers import Modifiers


@dataclass(frozen=True)
class HybridEstimates(Estimates):
    """Format versions 2 to 4 corrected the alphas, and their draws, for the winner's curse."""

    selective: SelectiveTest = field(kw_only=True)  # of the last estimates, which are the alphas

    @property
    def direct(self) -> np.ndarray:
        return np.r_[self.value[: self._alphas.start], self.selective.raw]

    def own_limits(self, interval: str, level: float) -> np.ndarray:
        limits = self._uncorrected(interval).own_limits(interval, level)
        near = self.selective.quantiles(np.array([(1 - level) / 2]))[0]
        lower, upper = limits[:, self._alphas]
        positive = self.selective.raw >= 0
        limits[0, self._alphas] = np.where(positive, np.minimum(lower, near), lower)
        limits[1, self._alphas] = np.where(positive, upper, np.maximum(upper, -near))
        return limits

    def p_values(self, interval: str) -> np.ndarray:
        found = self._uncorrected(interval).p_values(interval)
        found[self._alphas] = np.maximum(found[self._alphas], self.selective.p_values)
        return found

    @property
    def _alphas(self) -> slice:
        return slice(-len(self.selective.raw), None)

    def _uncorrected(self, interval: str) -> Estimates:
        """Return what the sandwich's limits start from. The draws carry the correction."""
        value = self.value
        covariance = self.covariance
        if interval == "sandwich":
            value = self.direct
            covariance = covariance - np.diag((self.value - value) ** 2)
        return Estimates(value, covariance, self.dof, self.draws, weakness=self.weakness)


class BonferroniModifiers(Modifiers):
    """Format versions 2 and 3 shared one Bonferroni bound among all the variables."""

    @property
    def p_values(self) -> np.ndarray:
        return self.selective.p_values

    def critical(self, level: float) -> np.ndarray:
        return self.selective.critical(level)


class SavedSides(Regressions):
    """Format version 4 kept each term's mean on each side of a named subgroup, as `slopes`."""

    def draws(self, posterior: Posterior) -> np.ndarray:
        inside, outside = posterior.effects(self.slopes.T).T
        return np.column_stack([posterior.overall, outside, inside - outside])


class RatioRegressions(Regressions):
    """Format version 5 had no prognosis, and averaged risk ratios over the rules' patterns."""

    def _average(self, by_pattern: np.ndarray) -> np.ndarray:
        return special.logsumexp(by_pattern, axis=1, b=self.shares)


class EarlyTermSums(TermSums):
    """Format version 4 kept no Bayes factor, so the probability of varying is sampled."""

    def probability_of_varying(self, prior_probability: float, size: float) -> float:
        if self.variation is not None:
            return super().probability_of_varying(prior_probability, size)
        slots = sample_terms(self, prior_probability, size, np.random.default_rng(0))[0]
        return float((slots != EMPTY).any(axis=1).mean())


class RatioTermSums(EarlyTermSums):
    """Format versions 4 and 5 took an overall risk ratio as the mean of the rows' ratios."""

    def level(self, posterior: Posterior) -> np.ndarray:
        # That mean exceeds the geometric one: to second order by half the variance, and for one
        # rule by an exact amount. Format version 4 stopped at second order.
        excess = posterior.spread**2 / 2
        if self.variation is not None:
            entries = posterior.by_term.tocoo()
            share = self.mean[entries.col]
            alpha = (entries.data / self.deviation[entries.col]).clip(-50, 50)
            exact = np.log1p(share * np.expm1(alpha)) - share * alpha
            is_rule = np.array([not isinstance(term, Trend) for term in self.terms])
            beyond = np.where(is_rule[entries.col], exact - entries.data**2 / 2, 0)
            excess = excess + np.bincount(entries.row, beyond, len(excess))
        return posterior.overall - excess
