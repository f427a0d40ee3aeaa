"""Shrunk estimates: what the posterior over rules expects of each comparison that is reported.

Each draw of the posterior is an effect for every row. Regressing it on some rules gives a draw of
the same overall effect, baseline and alphas that the direct fit of those rules estimates.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from cre_bayes.data.cells import first_of_each, group
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.sums import TermSums
from cre_bayes.inference.averaging.terms import chunks
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.rules.rule import Rule

SHRUNK = ["shrunk", "shrunk_lower", "shrunk_upper"]
# Contrasts of the overall effect, the baseline and the alpha of one rule.
INSIDE, OUTSIDE, DIFFERENCE = np.array([[0.0, 1, 1], [0, 1, 0], [0, 0, 1]])


@dataclass(frozen=True)
class Regressions:
    """The regression of every term on some rules, over all the rows."""

    slopes: np.ndarray  # rules × terms, for one standard deviation of the term
    patterns: np.ndarray  # the distinct rows of the rules' design
    shares: np.ndarray  # of the population, for each pattern

    def draws(self, posterior: Posterior) -> np.ndarray:
        """Return draws × (the overall effect, the baseline, the alphas)."""
        alphas = posterior.times(self.slopes.T)
        by_pattern = alphas @ self.patterns.T
        if posterior.averages_ratios:
            average = special.logsumexp(by_pattern, axis=1, b=self.shares)
        else:
            average = by_pattern @ self.shares
        return np.column_stack([posterior.overall, posterior.overall - average, alphas])

    def summary(self, posterior: Posterior, contrasts: np.ndarray, level: float) -> np.ndarray:
        """Return contrasts × (the posterior mean, and the limits of its credible interval)."""
        return posterior.summary(lambda each: self.draws(each) @ contrasts.T, level)


# The regressions behind each table's shrunk columns. "full" and "pruned" have one each, on all the
# tested rules and on all the reported ones. "reported", "named" and "modifiers" have one for each
# rule alone, and "sides" gives the effects inside and outside each named rule.
Shrinkage = dict[str, list[Regressions]]


def regress_terms(
    scored: ScoredStudy,
    sums: TermSums,
    tested: list[Rule],
    reported: list[Rule],
    named: list[Rule],
    modifiers: list[Rule],
) -> Shrinkage:
    rules = list(dict.fromkeys([*tested, *reported, *named, *modifiers]))
    masks = scored.masks(rules)
    weight = scored.scores.weight / scored.scores.weight.sum()
    covariance = _covariance(scored, sums, masks, weight)

    def on(chosen: list[Rule]) -> Regressions:
        columns = [rules.index(rule) for rule in chosen]
        return _regressions(masks[:, columns], covariance[columns], weight, scored.population)

    of_named = [on([rule]) for rule in named]
    return {
        "full": [on(tested)],
        "pruned": [on(reported)],
        "reported": [on([rule]) for rule in reported],
        "named": of_named,
        "sides": of_named,
        "modifiers": [on([rule]) for rule in modifiers],
    }


def _covariance(
    scored: ScoredStudy, sums: TermSums, masks: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Return rules × standardised terms."""
    products = np.zeros((masks.shape[1] + 1, len(sums.terms) + 1))
    for cells, x in chunks(sums.terms, scored.columns, len(masks)):
        products += np.vstack([weight[cells], masks[cells].T * weight[cells]]) @ x.T
    return (products[1:, 1:] - np.outer(products[1:, 0], products[0, 1:])) / sums.deviation


def _regressions(
    masks: np.ndarray, covariance: np.ndarray, weight: np.ndarray, population: np.ndarray
) -> Regressions:
    pattern = group([np.ones(len(masks), bool), *masks.T])
    patterns = masks[first_of_each(pattern)].astype(float)
    weights = np.bincount(pattern, weight)
    centred = patterns - weights @ patterns
    slopes = np.linalg.pinv(centred.T * weights @ centred, hermitian=True) @ covariance
    # With an instrument or a ratio the population is estimated, so a share can be negative.
    shares = np.bincount(pattern, population).clip(0)
    return Regressions(slopes, patterns, shares / shares.sum())
