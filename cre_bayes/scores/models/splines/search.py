"""A stepwise search for the few terms that an outcome clearly has."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cre_bayes.scores.models.splines.regression import Regression, Rows, Span
from cre_bayes.scores.models.splines.terms import (
    ARM,
    ARM_MEANS,
    STEPS,
    Factor,
    Term,
    each_factor,
    evaluate,
    factors_of,
    modifies_effect,
    of_covariates,
    times,
)

# Squared t-statistics. Among so many terms, noise alone reaches about 20.
ENTRY = 14.0
EFFECT_ENTRY = 20.0
FIRST_EFFECT = 30.0  # unless one has this, by robust errors, no term modifies the effect
# Robust errors cannot judge a term that rests on fewer rows, since it fits their noise.
FEWEST_ROWS = 2.5
FIRST_EFFECT_ROWS = 10
STAYING = 0.8  # of the bar for entry
STAYING_ROBUSTLY = 0.5
SETTING_COST = 3.0  # of each factor and each knot, in choosing between terms

MOST_TERMS = 80
MOST_COVARIATES = 3  # in a term
ROUNDS = 40
AT_ONCE = 6  # terms that enter in a round
REFINE_EVERY = 3  # rounds; the next one tries all pairs of numbers
SHORTLIST = 200
PROBES = 5
COARSE_KNOTS = 3  # for the shortlist
FINE_KNOTS = 24


@dataclass(frozen=True)
class Choices:
    """Some factors, and their values."""

    factors: list[Factor]
    values: np.ndarray

    @classmethod
    def of(cls, factors: list[Factor], table: np.ndarray) -> "Choices":
        return cls(factors, evaluate([(factor,) for factor in factors], table))

    @cached_property
    def costs(self) -> np.ndarray:
        return np.array([_cost((factor,)) for factor in self.factors])


@dataclass(frozen=True)
class Search:
    rows: Rows
    _rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))
    _by_column: dict[int, Choices] = field(default_factory=dict)

    def run(self) -> Regression:
        fit = self._fit(ARM_MEANS)
        for count in range(1, ROUNDS + 1):
            before = fit
            fit = self._pruned(self._grown(fit, count % REFINE_EVERY == 1), _margins)
            if set(fit.terms) <= set(before.terms) or count % REFINE_EVERY == 0:
                fit = self._pruned(self._all_refined(fit), _margins)
            gain = len(self.rows) * (1 - fit.span.variance / before.span.variance)
            if gain < ENTRY / 2 or len(fit.terms) >= MOST_TERMS:
                break
        return self._pruned(self._with_effect_if_clear(fit), _robust_margins)

    def _fit(self, terms: list[Term]) -> Regression:
        return Regression.fit(terms, self.rows)

    def _grown(self, fit: Regression, all_pairs: bool) -> Regression:
        shortlist = self._shortlist(fit, all_pairs)
        values = self.rows.values(shortlist)
        costs = np.array(list(map(_cost, shortlist)))
        terms = list(fit.terms)
        span = fit.span
        for _ in range(AT_ONCE):
            strengths = span.gains(values) / span.variance
            best = (strengths - costs).argmax()
            if strengths[best] < ENTRY / 2:
                break
            costs[best] = np.inf
            term = self._refined(shortlist[best], span)
            own = self.rows.values([term])
            if span.gains(own)[0] > _entry(term) * span.variance:
                terms.append(term)
                span = span.plus(own[0])
        return self._fit(terms)

    def _shortlist(self, fit: Regression, all_pairs: bool) -> list[Term]:
        """List the parts of the terms so far, and their best products with one more factor."""
        parts = {*fit.terms, *(rest for term in fit.terms for _, rest in each_factor(term))}
        if all_pairs:  # two numbers may matter together, though neither does alone
            parts |= {(f,) for f in self._coarse.factors if f.shape == "power" and f.knot == 1}
        parents = sorted(term for term in parts if len(of_covariates(term)) < MOST_COVARIATES)
        factors = self._coarse.factors
        gains = self._rough_gains(self.rows.values(parents), fit.span)
        columns = np.array([factor.column for factor in factors])
        for own, parent in zip(gains, parents, strict=True):
            own[np.isin(columns, [factor.column for factor in parent])] = 0
        best = np.unravel_index(np.argsort(-gains, axis=None)[:SHORTLIST], gains.shape)
        products = {times(parents[i], factors[j]) for i, j in np.transpose(best) if gains[i, j]}
        return sorted(products.union(parents))

    def _rough_gains(self, parents: np.ndarray, span: Span) -> np.ndarray:
        """Estimate the gain of each parent times each factor.

        A product's squares outside the span would take a pass for each term so far. Its products
        with a few random vectors outside the span estimate them (Hutchinson 1990).
        """
        probes = self._rng.standard_normal((PROBES, len(self.rows)), np.float32)
        probes -= probes @ span.basis.T @ span.basis
        factors = self._coarse.values.T
        outside = sum(((parents * probe) @ factors) ** 2 for probe in probes)
        return ((parents * span.residual) @ factors) ** 2 / (outside + 1e-3)

    def _refined(self, term: Term, span: Span) -> Term:
        """Give each factor in turn the shape and the knot that add most to the span."""
        for position in range(len(term)):
            factor, rest = list(each_factor(term))[position]
            if len((choices := self._fine(factor.column)).factors) > len(STEPS):
                factor = self._best(factor, choices, rest, span)
                if factor.shape in STEPS:
                    factor = self._best(factor, self._steps_near(factor), rest, span)
                term = times(rest, factor)
        return term

    def _best(self, factor: Factor, others: Choices, rest: Term, span: Span) -> Factor:
        old = span.gains(self.rows.values([times(rest, factor)]))[0] / span.variance
        new = span.gains(others.values * self.rows.values([rest])) / span.variance
        new -= others.costs
        return others.factors[new.argmax()] if new.max() > old - _cost((factor,)) else factor

    def _steps_near(self, step: Factor) -> Choices:
        """A step that is off by a few rows leaves their whole jump in the residual."""
        values = np.sort(self.rows.table[step.column])
        at = np.searchsorted(values, step.knot)
        reach = len(values) // FINE_KNOTS
        near = factors_of(step.column, values[max(at - reach, 0) : at + reach], 2 * FINE_KNOTS)
        return Choices.of(
            [step, *(each for each in near if each.shape == step.shape)], self.rows.table
        )

    def _all_refined(self, fit: Regression) -> Regression:
        for i in range(len(ARM_MEANS), len(fit.terms)):
            term = self._refined(fit.terms[i], fit.without(i))
            if term != fit.terms[i]:
                fit = self._fit([*fit.terms[:i], term, *fit.terms[i + 1 :]])
        return fit

    def _pruned(self, fit: Regression, margins: Callable[[Regression], np.ndarray]) -> Regression:
        """Drop the weakest term, until each has a margin of 1 over its bar."""
        fixed = len(ARM_MEANS)
        while (found := margins(fit)[fixed:]).min(initial=1) < 1:
            weakest = fixed + found.argmin()
            fit = self._fit(fit.terms[:weakest] + fit.terms[weakest + 1 :])
        return fit

    def _with_effect_if_clear(self, fit: Regression) -> Regression:
        """A term picked for its rows' noise would pass for heterogeneity where there is none."""
        modifies = np.array(list(map(modifies_effect, fit.terms)))
        is_clear = (fit.robust_strengths() > FIRST_EFFECT) & (fit.supports() > FIRST_EFFECT_ROWS)
        if (modifies & is_clear).any():
            return fit
        shared = dict.fromkeys(of_covariates(term) for term in fit.terms if of_covariates(term))
        return self._fit([*ARM_MEANS, *shared])

    @cached_property
    def _coarse(self) -> Choices:
        columns = range(ARM, len(self.rows.table) - 1)
        factors = [
            each for j in columns for each in factors_of(j, self.rows.table[j], COARSE_KNOTS)
        ]
        return Choices.of(factors, self.rows.table)

    def _fine(self, column: int) -> Choices:
        if column not in self._by_column:
            factors = factors_of(column, self.rows.table[column], FINE_KNOTS)
            self._by_column[column] = Choices.of(factors, self.rows.table)
        return self._by_column[column]


def _cost(term: Term) -> float:
    return SETTING_COST * sum(1 if factor.shape == "power" else 2 for factor in term)


def _entry(term: Term) -> float:
    return EFFECT_ENTRY if modifies_effect(term) else ENTRY


def _margins(fit: Regression) -> np.ndarray:
    return fit.strengths() / [STAYING * _entry(term) for term in fit.terms]


def _robust_margins(fit: Regression) -> np.ndarray:
    bars = [STAYING_ROBUSTLY * _entry(term) for term in fit.terms]
    return np.minimum(fit.robust_strengths() / bars, fit.supports() / FEWEST_ROWS)
