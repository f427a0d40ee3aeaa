"""Sums over the cells of the terms' products with the scores, gathered in one pass."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from scipy import sparse

from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.inference.bootstrap import MOST_REPLACED
from cre_bayes.posterior.terms import Product, Term, chunks, mentioned
from cre_bayes.posterior.variation import flipping_units
from cre_bayes.rules.contrast import Contrast, contrast, summands
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.masks import Chunk

DRAWS = 64  # of the learner


@dataclass(frozen=True)
class Design:
    """A constant and the terms. Where rules are compared within strata, so are these."""

    terms: Sequence[Term | Product]
    evidence: Evidence
    excess: np.ndarray | None  # terms × strata: how far each stratum's mean exceeds the whole's

    @classmethod
    def of(cls, terms: Sequence[Term | Product], evidence: Evidence) -> "Design":
        plain = cls(terms, evidence, None)
        if evidence.strata is None:
            return plain
        members = grouping(evidence.strata, evidence.weight)
        sums = np.zeros((len(terms) + 1, members.shape[0]))
        for cells, x in plain.chunks():
            present = np.unique(evidence.strata[cells])  # often few of very many
            sums[:, present] += (members[:, cells][present] @ x.T).T
        mean = sums.sum(axis=1, keepdims=True) / sums[0].sum()
        excess = np.where(sums[0] > 0, sums / sums[0].clip(TINY) - mean, 0)
        if evidence.of_sites:
            excess[[False, *(evidence.of_sites.issuperset(mentioned(each)) for each in terms)]] = 0
        return cls(terms, evidence, excess)

    def chunks(self) -> Iterator[Chunk]:
        for cells, x in chunks(self.terms, self.evidence.columns, len(self.evidence)):
            if self.excess is not None:
                assert self.evidence.strata is not None
                x -= self.excess.take(self.evidence.strata[cells], axis=1)
            yield cells, x

    def between_strata(self) -> np.ndarray | float:
        """Return the part of the terms' covariance that `chunks` leaves out."""
        if self.excess is None:
            return 0.0
        assert self.evidence.strata is not None
        share = np.bincount(self.evidence.strata, self.evidence.weight) / self.evidence.weight.sum()
        return self.excess[1:] * share @ self.excess[1:].T


class ScoreSums:
    """Accumulates each term's contrast, and each independent unit's part in it."""

    def __init__(self, evidence: Evidence, noise: np.ndarray) -> None:
        """Start the sums. `noise` is the residual that measures the noise."""
        self._values = summands(evidence, [noise, evidence.residual])
        self._clustered = evidence.cluster is not None
        self._members = grouping(flipping_units(len(evidence), evidence.cluster), noise)
        self._by_term = self._by_square = self._by_unit = np.zeros((1, 1))

    def add(self, cells: slice, x: np.ndarray, squares: np.ndarray) -> None:
        self._by_term = self._by_term + self._values[:, cells] @ x.T
        self._by_square = self._by_square + self._values[:3, cells] @ squares.T
        self._by_unit = self._by_unit + self._members[:, cells] @ x.T

    def by_unit(self) -> np.ndarray:
        """Return terms × units: the centred term's products with the noise."""
        mean = self._by_term[0, 1:] / self._by_term[0, 0]
        return (self._by_unit[:, 1:] - mean * self._by_unit[:, :1]).T

    def contrast(self) -> Contrast:
        """Return the contrasts of the noise, and then of the scores about a constant effect."""
        by_cluster = (self.by_unit() ** 2).sum(axis=1) if self._clustered else None
        return contrast(
            self._by_term[:, 0], self._by_term[:, 1:], self._by_square[:, 1:], by_cluster
        )

    def pooled(self) -> np.ndarray:
        """Return the variances that the arms' general noise implies: the constant's first."""
        whole = self._by_term[:, 0]
        terms = contrast(whole, self._by_term[:, 1:], self._by_square[:, 1:], np.zeros(1))
        return np.r_[whole[2], terms.variance]


def grouping(groups: np.ndarray, values: np.ndarray) -> sparse.csc_array:
    """Return groups × cells, which sums values by group. Slices of cells are quick to take."""
    return sparse.csc_array((values, (groups, np.arange(len(groups)))))


class Products:
    """Accumulates the terms' products with one another, and with the learner's draws."""

    def __init__(self, evidence: Evidence, noise: np.ndarray, population: np.ndarray) -> None:
        self._weight = evidence.weight
        self._population = population
        self._squares = evidence.squares(noise)
        self._clusters = None if evidence.cluster is None else grouping(evidence.cluster, noise)
        self._moved = _departures(evidence)
        self._gram = self._meat = self._drawn = self._by_chance = np.zeros((1, 1))
        self._in_population = np.zeros(1)

    def add(self, cells: slice, x: np.ndarray, squares: np.ndarray) -> None:
        self._gram = self._gram + _weighted_gram(x, self._weight[cells])
        self._in_population = self._in_population + x @ self._population[cells]
        if self._clusters is None:
            self._meat = self._meat + _weighted_gram(x, self._squares[cells])
        else:
            self._meat = self._meat + self._clusters[:, cells] @ x.T
        if self._moved is not None:
            moved = self._moved[:, cells]
            variance = moved.var(axis=0, dtype=float)
            self._drawn = self._drawn + x @ moved.T
            self._by_chance = self._by_chance + np.array([x @ variance, squares @ variance])

    def population_mean(self) -> np.ndarray:
        """Return each term's mean.

        It is clipped, since an estimated population can make it stray.
        """
        return (self._in_population[1:] / self._in_population[0]).clip(0, 1)

    def term_covariance(self) -> np.ndarray:
        return self._centred(self._gram)[1:, 1:] / self._gram[0, 0]

    def sandwich(self, pooled: np.ndarray) -> np.ndarray:
        """Return the covariance of the overall total and of the terms' contrasts.

        As in every test of a rule, no variance is less than `pooled`.
        """
        meat = self._meat if self._clusters is None else self._meat.T @ self._meat
        own = self._centred(meat)
        gram = self._centred(self._gram)
        shortfall = np.maximum(pooled - own.diagonal(), 1e-6 * pooled)
        scale = np.sqrt(shortfall / gram.diagonal().clip(ROUNDING * gram[0, 0]))
        return own + gram * np.outer(scale, scale) + np.diag(ROUNDING * pooled + 1e-200)

    def with_draws(self, sandwich: np.ndarray) -> np.ndarray:
        """Put the learner's draws in place of their part in the sandwich, as the bootstrap does."""
        if self._moved is None:
            return sandwich
        mean = self._mean
        by_term, by_square = self._by_chance
        by_chance = by_square - 2 * mean * by_term + mean**2 * by_term[0]
        replaced = min(np.median(by_chance / sandwich.diagonal()), MOST_REPLACED)
        drawn = self._drawn - np.outer(mean, self._drawn[0])
        return (1 - replaced) * sandwich + drawn @ drawn.T / DRAWS

    @property
    def _mean(self) -> np.ndarray:
        """What centring takes from each row of the design: nothing from the constant."""
        return np.r_[0, self._gram[0, 1:] / self._gram[0, 0]]

    def _centred(self, products: np.ndarray) -> np.ndarray:
        half = products - np.outer(self._mean, products[0])
        return half - np.outer(half[:, 0], self._mean)


def _departures(evidence: Evidence) -> np.ndarray | None:
    """Return draws × cells: how far each of the learner's draws moves each cell's total."""
    if evidence.draws is None:
        return None
    moved = np.fromiter(chain.from_iterable(evidence.draws(DRAWS)), ("f4", len(evidence)), DRAWS)
    moved -= moved.mean(axis=0)
    return moved


def _weighted_gram(x: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Multiply a matrix by its own transpose, which takes half the work of a general product."""
    scaled = x * np.sqrt(weight)
    return scaled @ scaled.T
