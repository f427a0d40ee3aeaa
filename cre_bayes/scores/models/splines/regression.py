"""Least squares on some terms, and what one more or one fewer would change."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from cre_bayes._utils.numerics import TINY
from cre_bayes.scores.models.splines.terms import Term, evaluate

RIDGE = 1e-9  # so that a term which repeats the others gets no strength, rather than no solution
DEPENDENT = 1e-4  # the share of a column's squares that single precision can tell from none
LEAST_VARIANCE = 1e-6  # of the noise, in an outcome whose own is 1


@dataclass(frozen=True)
class Rows:
    """The data. Each row is divided by its noise's relative deviation, for weighted squares."""

    table: np.ndarray
    outcome: np.ndarray
    deviation: np.ndarray

    @classmethod
    def equally_noisy(cls, table: np.ndarray, outcome: np.ndarray) -> "Rows":
        return cls(table, outcome, np.ones(len(outcome), np.float32))

    def __len__(self) -> int:
        return len(self.outcome)

    def take(self, mask: np.ndarray) -> "Rows":
        return Rows(self.table.compress(mask, axis=1), self.outcome[mask], self.deviation[mask])

    def values(self, terms: list[Term]) -> np.ndarray:
        return evaluate(terms, self.table) / self.deviation


@dataclass(frozen=True)
class Span:
    """The space of some columns, and what they leave of the outcome."""

    basis: np.ndarray  # orthonormal rows
    residual: np.ndarray

    @cached_property
    def variance(self) -> float:
        freedom = len(self.residual) - len(self.basis)
        return max(float(self.residual @ self.residual) / freedom, LEAST_VARIANCE)

    def outside(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the squares that each row of `values` has outside the space, and all of them."""
        squares = np.einsum("ij,ij->i", values, values)
        return squares - ((values @ self.basis.T) ** 2).sum(axis=1), squares

    def gains(self, values: np.ndarray) -> np.ndarray:
        """Return the fall in the residual squares if each row of `values` were added alone."""
        outside, squares = self.outside(values)
        is_new = outside > DEPENDENT * squares
        return (values @ self.residual) ** 2 / np.where(is_new, outside, np.inf)

    def plus(self, values: np.ndarray) -> "Span":
        new = values - self.basis @ values @ self.basis
        new /= np.linalg.norm(new)
        return Span(np.vstack([self.basis, new]), self.residual - new * (new @ self.residual))


@dataclass(frozen=True)
class Regression:
    terms: list[Term]
    span: Span
    root: np.ndarray  # turns the terms into the basis
    coordinates: np.ndarray  # of the outcome, in the basis

    @classmethod
    def fit(cls, terms: list[Term], rows: Rows) -> "Regression":
        values = rows.values(terms).astype(float)
        outcome = rows.outcome / rows.deviation
        gram = values @ values.T
        gram += np.diag(RIDGE * (1 + gram.diagonal()))
        root = np.linalg.inv(linalg.cholesky(gram, lower=True))
        basis = root @ values
        coordinates = basis @ outcome
        residual = outcome - coordinates @ basis
        return cls(terms, Span(basis.astype("f4"), residual.astype("f4")), root, coordinates)

    @property
    def coefficients(self) -> np.ndarray:
        return self.coordinates @ self.root

    def predict(self, table: np.ndarray) -> np.ndarray:
        return self.coefficients @ evaluate(self.terms, table)

    def strengths(self) -> np.ndarray:
        """Return each term's squared t-statistic."""
        return self.coefficients**2 / ((self.root**2).sum(axis=0) * self.span.variance)

    def robust_strengths(self) -> np.ndarray:
        """The same, or less where HC3 errors find that the term's rows are noisier than most."""
        basis = self.span.basis
        held_out = self.span.residual / (1 - (basis**2).sum(axis=0)).clip(DEPENDENT)
        variances = (self.root.T @ basis) ** 2 @ (held_out**2).clip(LEAST_VARIANCE)
        return np.minimum(self.coefficients**2 / variances.clip(TINY), self.strengths())

    def supports(self) -> np.ndarray:
        """Return how many rows each coefficient rests on, in effect."""
        weights = (self.root.T @ self.span.basis) ** 2
        return weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1).clip(TINY)

    def without(self, position: int) -> Span:
        """Return the span of all the terms but one."""
        own = self.root[:, position] / np.linalg.norm(self.root[:, position])
        others = linalg.null_space(own[None]).T
        basis = self.span.basis
        freed = (own @ self.coordinates * own).astype("f4") @ basis
        return Span(others.astype("f4") @ basis, self.span.residual + freed)
