"""Shrunk estimates: what the posterior over rules expects of each comparison that is reported.

Each draw of the posterior is an effect for every row. Regressing it on some rules gives a draw of
the same overall effect, baseline and alphas that the direct fit of those rules estimates.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from cre_bayes.data.cells import first_of_each, group
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.marginal import Tangent, at_the_mean, tangents
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.sums import Anchor, TermSums, population_of
from cre_bayes.posterior.terms import chunks
from cre_bayes.rules.rule import Rule, undecided, variables_of

SHRUNK = ["shrunk", "shrunk_lower", "shrunk_upper"]
# Contrasts of the overall effect, the baseline and the alpha of one rule.
INSIDE, OUTSIDE, DIFFERENCE = np.array([[0.0, 1, 1], [0, 1, 0], [0, 0, 1]])
UNDECIDED = np.array([0.0, 1, 0, 1])  # the rows of which a named condition cannot be told


class Shrunk(ABC):
    """Gives draws of the coefficients that a direct fit of some rules estimates."""

    @abstractmethod
    def draws(self, posterior: Posterior) -> np.ndarray:
        """Return draws × (the overall effect, the baseline, the alphas)."""

    def contrasts(self, posterior: Posterior, contrasts: np.ndarray) -> np.ndarray:
        """Return draws of some contrasts, which may leave out the last alphas."""
        return self.draws(posterior)[:, : contrasts.shape[-1]] @ contrasts.T

    def summary(self, posterior: Posterior, contrasts: np.ndarray, level: float) -> np.ndarray:
        """Return contrasts × (the posterior mean, and the limits of its credible interval)."""
        return posterior.summary(lambda each: self.contrasts(each, contrasts), level)


@dataclass(frozen=True)
class Regressions(Shrunk):
    """The regression of every term on some rules, over all the rows."""

    slopes: np.ndarray  # rules × terms, for one standard deviation of the term
    patterns: np.ndarray  # the distinct rows of the rules' design
    shares: np.ndarray  # of the population, for each pattern

    def draws(self, posterior: Posterior) -> np.ndarray:
        alphas = posterior.times(self.slopes.T)
        average = self._average(alphas @ self.patterns.T)
        return np.column_stack([posterior.overall, posterior.overall - average, alphas])

    def variance(self, posterior: Posterior) -> np.ndarray:
        """Return draws of the variance of the fitted effects over the population."""
        centred = self.patterns - self.shares @ self.patterns
        return (posterior.times(self.slopes.T) @ centred.T) ** 2 @ self.shares

    def _average(self, by_pattern: np.ndarray) -> np.ndarray:
        return by_pattern @ self.shares


@dataclass(frozen=True)
class Marginal(Shrunk):
    """The baseline and the alphas on a scale of ratios, as linear functions of a draw."""

    offset: np.ndarray
    by_overall: np.ndarray
    slopes: np.ndarray  # coefficients × terms

    @classmethod
    def of(cls, tangent: Tangent, anchor: Anchor) -> "Marginal":
        by_overall = tangent.by_level / anchor.by_level
        slopes = tangent.by_coefficient - np.outer(by_overall, anchor.by_coefficient)
        offset = tangent.value - by_overall * anchor.overall - slopes @ anchor.coefficients
        return cls(offset, by_overall, slopes)

    def draws(self, posterior: Posterior) -> np.ndarray:
        own = self.offset + np.outer(posterior.overall, self.by_overall)
        return np.column_stack([posterior.overall, own + posterior.times(self.slopes.T)])


# The regressions behind each table's shrunk columns. "full" and "pruned" have one each, on all the
# tested rules and on all the reported ones. "reported", "named" and "modifiers" have one for each
# rule alone, and "sides" gives the effects inside and outside each named rule. "explained" has the
# linear regression of the rows' own effects on the reported rules, on any scale.
Shrinkage = dict[str, list[Shrunk]]


def regress_terms(
    scored: ScoredStudy,
    sums: TermSums,
    tested: list[Rule],
    reported: list[Rule],
    named: list[Rule],
    modifiers: list[Rule],
) -> Shrinkage:
    fitted = {
        "full": [tested],
        "pruned": [reported],
        "reported": [[rule] for rule in reported],
        "modifiers": [[rule] for rule in modifiers],
        "named": [[rule] for rule in named],
    }
    masks = {name: list(map(scored.masks, own)) for name, own in fitted.items() if name != "named"}
    masks["named"] = [_with_undecided(scored, rule) for rule in named]
    regress = _linear if sums.anchor is None else _marginal
    fits = iter(regress(scored, sums, [each for own in masks.values() for each in own]))
    found: Shrinkage = {name: [next(fits) for _ in own] for name, own in masks.items()}
    for name, own in fitted.items():
        for i, rules in enumerate(own):
            # With no terms of its own, a rule would be shrunk to no difference, and be sure of it.
            if any(v not in sums.variables for rule in rules for v in variables_of(rule)):
                blank = np.full(masks[name][i].shape[1] + 1, np.nan)
                found[name][i] = Marginal(
                    blank, blank, np.zeros((len(blank), len(sums.basis.terms)))
                )
    return found | {"sides": found["named"]}


def regress_on_reported(scored: ScoredStudy, sums: TermSums, reported: list[Rule]) -> Regressions:
    """Prepare the share of the effects' variance that the reported rules explain."""
    masks = scored.masks(reported)
    weight = population_of(scored)
    weight = weight / weight.sum()
    return _regressions(masks, _covariance(scored, sums, masks, weight), weight, weight)


def _with_undecided(scored: ScoredStudy, rule: Rule) -> np.ndarray:
    unknown = undecided(rule, scored.columns)
    mask = scored.masks([rule])
    return np.column_stack([mask, unknown]) if unknown.any() else mask


def _marginal(scored: ScoredStudy, sums: TermSums, masks: list[np.ndarray]) -> list[Shrunk]:
    assert sums.anchor is not None
    designs = [np.column_stack([np.ones(len(each), bool), each]) for each in masks]
    found = tangents(scored, sums, at_the_mean(scored, sums), designs)
    return [Marginal.of(each, sums.anchor) for each in found]


def _linear(scored: ScoredStudy, sums: TermSums, masks: list[np.ndarray]) -> list[Shrunk]:
    weight = scored.scores.weight / scored.scores.weight.sum()
    covariance = _covariance(scored, sums, np.hstack(masks), weight)
    by_design = np.split(covariance, np.cumsum([each.shape[1] for each in masks])[:-1])
    return [
        _regressions(each, own, weight, scored.population)
        for each, own in zip(masks, by_design, strict=True)
    ]


def _covariance(
    scored: ScoredStudy, sums: TermSums, masks: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Return rules × standardised terms."""
    terms, _, unit = sums.basis
    if not masks.shape[1]:
        return np.empty((0, len(terms)))
    products = np.zeros((masks.shape[1] + 1, len(terms) + 1))
    for cells, x in chunks(terms, scored.columns, len(masks)):
        products += np.vstack([weight[cells], masks[cells].T * weight[cells]]) @ x.T
    return (products[1:, 1:] - np.outer(products[1:, 0], products[0, 1:])) / unit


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
