"""Terms at rows that lack a modifier. Such a row may have any value that the study's rows had."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cre_bayes.data.variables import Variable
from cre_bayes.posterior.terms import Term, mentioned, values_of
from cre_bayes.rules.rule import Columns, Rule, parts_of

IMPUTATIONS = 50
WELL_SEEN = 100  # rows without a value, from which the study shows their own average effect


@dataclass(frozen=True)
class Distribution:
    """Of one modifier in the study."""

    variable: Variable
    quantiles: np.ndarray  # evenly spaced, in a random order
    missing: float  # rows

    @classmethod
    def of(
        cls, variable: Variable, values: np.ndarray, count: np.ndarray, mass: np.ndarray, seed: int
    ) -> "Distribution":
        seen = ~np.isnan(values)
        distinct, which = np.unique(values[seen], return_inverse=True)
        reached = np.cumsum(np.bincount(which, mass[seen])) / mass[seen].sum()
        middles = (np.random.default_rng(seed).permutation(IMPUTATIONS) + 0.5) / IMPUTATIONS
        # A number is the mean of two quantiles, so that it is no one row's value.
        apart = max(0.4 / IMPUTATIONS, 1 / (count @ seen))
        offsets = [0.0] if variable.levels else [-apart, apart]
        quantiles = distinct[np.searchsorted(reached[:-1], np.add.outer(offsets, middles))]
        return cls(variable, quantiles.mean(axis=0), float(count @ ~seen))


class Imputed(NamedTuple):
    centre: np.ndarray  # terms × rows
    uncertain: list[int]  # the terms that depend on a missing value
    departures: np.ndarray  # imputations × those terms × rows


@dataclass(frozen=True)
class Imputer:
    quantiles: dict[Variable, np.ndarray]
    # Where the study shows the average effect of rows without a value, that stays their centre.
    learned: frozenset[Variable]

    @classmethod
    def of(
        cls, distributions: Sequence[Distribution], terms: Sequence[Term], inclusion: np.ndarray
    ) -> "Imputer":
        """`inclusion` holds each term's probability of being in the model."""
        about_gaps: dict[Variable, float] = defaultdict(float)
        for term, probability in zip(terms, inclusion, strict=True):
            for part in parts_of(term) if isinstance(term, Rule) else []:
                about_gaps[part.variable] += probability * part.speaks_of_missing
        learned = {variable for variable, expected in about_gaps.items() if expected > 0.5}
        learned |= {each.variable for each in distributions if each.missing >= WELL_SEEN}
        return cls({each.variable: each.quantiles for each in distributions}, frozenset(learned))

    def centre(self, terms: Sequence[Term], columns: Columns, rows: int) -> np.ndarray:
        """Return the terms' expected values, as terms × rows."""
        gaps = self._with_gaps(columns) - self.learned
        found = np.empty((len(terms), rows))
        for row, term in zip(found, terms, strict=True):
            is_imputed = gaps.intersection(mentioned(term))
            row[:] = (
                self._versions(term, columns, gaps).mean(axis=0)
                if is_imputed
                else values_of(term, columns)
            )
        return found

    def imputed(self, terms: Sequence[Term], columns: Columns, rows: int) -> Imputed:
        gaps = self._with_gaps(columns)
        uncertain = [j for j, term in enumerate(terms) if gaps.intersection(mentioned(term))]
        versions = np.empty((IMPUTATIONS, len(uncertain), rows), np.float32)
        for place, j in enumerate(uncertain):
            versions[:, place] = self._versions(terms[j], columns, gaps)
        departures = versions - versions.mean(axis=0, dtype=float)
        return Imputed(self.centre(terms, columns, rows), uncertain, departures)

    def _with_gaps(self, columns: Columns) -> set[Variable]:
        return {
            v for v, values in columns.items() if v in self.quantiles and np.isnan(values).any()
        }

    def _versions(self, term: Term, columns: Columns, filled: Collection[Variable]) -> np.ndarray:
        """Return the term's value as imputations × rows."""
        own = {}
        for variable in mentioned(term):
            values = np.tile(columns[variable], (IMPUTATIONS, 1))
            if variable in filled:
                values = np.where(np.isnan(values), self.quantiles[variable][:, None], values)
            own[variable] = values.ravel()
        return values_of(term, own).reshape(IMPUTATIONS, -1)
