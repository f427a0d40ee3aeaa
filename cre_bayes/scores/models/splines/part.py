"""The terms that several searches found, as columns with standard normal coefficients.

A model of the found terms alone would be too sure of their form. So it also has the terms that
might have been found in their place, which the data shrink unless they are needed.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cre_bayes.scores.models.splines.regression import Regression, Rows, Span
from cre_bayes.scores.models.splines.ripples import ripples
from cre_bayes.scores.models.splines.terms import (
    ARM,
    ARM_MEANS,
    SAME_SIDE,
    TREATED,
    Factor,
    Term,
    each_factor,
    evaluate,
    modifies_effect,
    of_covariates,
    times,
)

# Prior standard deviations, in standard errors. The slopes' are larger if the residuals ask.
ALTERNATIVE = 2.0
LEAST_SLOPE = 0.5
LEAST_EFFECT_SLOPE = 1.0
IF_CONSTANT = 0.25  # of those, for the effect, if no search found that it varies
LEAST_NEW = 3e-3  # of an alternative's squares, for its standard error


@dataclass(frozen=True)
class Splines:
    name: ClassVar[str] = "regression splines"

    found: list[Term]
    terms: list[Term]  # those, their alternatives, slopes and bumps
    limits: np.ndarray  # each term's least and greatest, which new rows are held to
    arm_means: np.ndarray
    basis: np.ndarray  # from the terms to the columns

    @classmethod
    def of(cls, searches: list[Regression], rows: Rows) -> "Splines":
        found = _sizes_found(searches)
        return cls._of_sizes(list(found), _prior_sizes(found, rows), rows)

    @classmethod
    def lean(cls, search: Regression, rows: Rows) -> "Splines":
        """Take one search's terms and the slopes alone. On many rows the trees see the rest."""
        found = _sizes_found([search])
        span = Regression.fit(search.terms, rows).span
        slopes = _slopes(rows)
        sizes = _shared_size(rows.values(slopes), span, LEAST_SLOPE)
        return cls._of_sizes(list(found), [*found.items(), *zip(slopes, sizes, strict=True)], rows)

    @classmethod
    def _of_sizes(
        cls, found: list[Term], sizes_by_term: list[tuple[Term, float]], rows: Rows
    ) -> "Splines":
        terms = [term for term, _ in sizes_by_term]
        sizes = np.array([size for _, size in sizes_by_term])
        table = rows.table
        values = evaluate(terms, table).T
        arm = table[ARM].astype(int)
        # The forests' levels have the arms' means. Columns that shared them would mix slowly.
        means = np.array([values[arm == each].mean(axis=0, dtype=float) for each in np.unique(arm)])
        scaled = (values - means[arm]) * sizes / rows.deviation[:, None]
        # And uncorrelated columns mix when they are drawn one by one, as under unequal noise.
        basis = sizes[:, None] * np.linalg.eigh(scaled.T @ scaled)[1]
        limits = np.array([values.min(axis=0), values.max(axis=0)])
        return cls(found, terms, limits, means.astype("f4"), basis.astype("f4"))

    def columns(self, x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
        values = evaluate(self.terms, table_of(x, treatment)).T.clip(*self.limits)
        return (values - self.arm_means[treatment.astype(int)]) @ self.basis

    def uses(self, columns: int) -> np.ndarray:
        """Count each column's found terms: those of the prognosis, and those of the effect."""
        counts = np.zeros((2, columns), np.int32)
        for term in self.found:
            counts[int(modifies_effect(term)), [each.column for each in of_covariates(term)]] += 1
        return counts


def table_of(x: np.ndarray, treatment: np.ndarray) -> np.ndarray:
    """Turn rows, whose columns' variances add up to 1, into standardised columns × rows."""
    return np.ascontiguousarray(np.vstack([x.T * x.shape[1] ** 0.5, treatment]), np.float32)


def _prior_sizes(found: dict[Term, float], rows: Rows) -> list[tuple[Term, float]]:
    """List the found terms, their alternatives, slopes and bumps, each with its prior deviation."""
    span = Regression.fit([*ARM_MEANS, *found], rows).span
    slopes = _slopes(rows)
    effect_slopes = [times(term, TREATED) for term in slopes]
    others = sorted(_alternatives(list(found), rows.table) - {*found, *ARM_MEANS})
    doubt = 1 if any(map(modifies_effect, found)) else IF_CONSTANT
    sizes = np.r_[
        doubt * ALTERNATIVE * _standard_errors(rows.values(others), span),
        _shared_size(rows.values(slopes), span, LEAST_SLOPE),
        _shared_size(rows.values(effect_slopes), span, doubt * LEAST_EFFECT_SLOPE),
    ]
    bumps = ripples(list(found), rows, span)
    return [*found.items(), *zip([*others, *slopes, *effect_slopes], sizes, strict=True), *bumps]


def _slopes(rows: Rows) -> list[Term]:
    return [(Factor(j, "power", 1),) for j in range(len(rows.table) - 1)]


def _sizes_found(searches: list[Regression]) -> dict[Term, float]:
    """Return each term's root mean square coefficient, which is 0 in a search that lacks it."""
    squares: dict[Term, float] = defaultdict(float)
    for search in searches:
        for term, coefficient in zip(search.terms, search.coefficients, strict=True):
            squares[term] += coefficient**2 / len(searches)
    return {term: square**0.5 for term, square in squares.items() if term not in ARM_MEANS}


def _alternatives(found: list[Term], table: np.ndarray) -> set[Term]:
    """List each term in one arm or in both, and the effect's with a factor dropped or reshaped."""
    is_number = [len(np.unique(column)) > 2 for column in table]
    others = {times(term, TREATED) for term in found if not modifies_effect(term)}
    for term in filter(modifies_effect, found):
        for factor, rest in each_factor(term):
            others.add(rest)
            if is_number[factor.column]:
                others.update(times(rest, each) for each in _reshaped(factor))
    return others


def _reshaped(factor: Factor) -> list[Factor]:
    powers = [Factor(factor.column, "power", power) for power in (1, 2)]
    if factor.shape == "power":
        return powers
    return [*powers, factor._replace(shape=SAME_SIDE[factor.shape])]


def _standard_errors(values: np.ndarray, span: Span) -> np.ndarray:
    """Return the standard error that each term would have if it were added alone."""
    outside, squares = span.outside(values)
    return np.sqrt(span.variance / np.maximum(outside, LEAST_NEW * (squares + 1)))


def _shared_size(values: np.ndarray, span: Span, least: float) -> np.ndarray:
    """Estimate the one spread of some small coefficients, by the method of moments."""
    deviations = values.std(axis=1)
    deviations[deviations == 0] = np.inf
    standardised = values / deviations[:, None]
    outside = span.outside(standardised)[0]
    excess = ((standardised @ span.residual) ** 2 - span.variance * outside).sum()
    floor = least**2 * span.variance / values.shape[1]
    return np.sqrt(max(excess / (1 + outside @ outside), floor)) / deviations
