"""Least squares with a penalty on each rule, by adding, dropping, swapping and merging rules.

It is compiled, since stability selection runs hundreds of searches of hundreds of regressions each.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cre_bayes._utils.compiling import compiled
from cre_bayes._utils.numerics import SOLVED, TINY
from cre_bayes.rules.similarity import SIMILAR


def centred(gram: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the rules' own sums of squares and products, with the constant projected out."""
    share = gram[0, 1:] / max(gram[0, 0], TINY)
    return gram[1:, 1:] - np.outer(share, gram[0, 1:]), cross[1:] - share * cross[0]


@dataclass(frozen=True)
class Fits:
    """Regressions on sets of rules, from centred sums of squares and products."""

    gram: np.ndarray
    cross: np.ndarray

    def explained(self, base: list[int]) -> tuple[float, np.ndarray]:
        """Return the sum of squares that `base` explains, and each rule's gain (-inf if none)."""
        return _explained(self.gram, self.cross, np.array(base, np.int64))

    def worth(self, base: list[int], penalty: np.ndarray) -> float:
        return self.explained(base)[0] - sum(penalty[i] for i in base)

    def standing_in(self, chosen: list[int], groups: Iterable[frozenset[int]]) -> np.ndarray:
        """Return the most that each rule gains in place of one of some groups of the `chosen`.

        It must recover as much of what the group explained as a similar rule would.
        """
        whole = self.explained(chosen)[0]
        best = np.full(len(self.cross), -np.inf)
        for group in groups:
            rest, gains = self.explained([i for i in chosen if i not in group])
            np.maximum(best, gains, out=best, where=gains >= SIMILAR**2 * (whole - rest))
        return best


def search(fits: Fits, penalty: np.ndarray, limit: int, start: list[int]) -> list[int]:
    """Find a local maximum of what is explained less the penalties, with at most `limit` rules."""
    best = fits.worth(start, penalty)
    chosen = np.array(start, np.int64)
    while True:
        value, found = _best_move(fits.gram, fits.cross, penalty, limit, chosen)
        if not value > best + SOLVED * abs(best):
            return chosen.tolist()
        best = value
        chosen = found


def best_search(
    gram: np.ndarray, cross: np.ndarray, penalty: np.ndarray, limit: int, lengths: np.ndarray
) -> list[int]:
    """Search from the best rules of up to each length, and return the best result.

    A long rule that straddles two true ones often explains more than either, and would trap a
    search that began with it.
    """
    fits = Fits(gram, cross)
    results = []
    for longest in np.unique(lengths):
        start = search(fits, np.where(lengths > longest, np.inf, penalty), limit, [])
        results.append(search(fits, penalty, limit, start))
    best = max(results, key=lambda chosen: fits.worth(chosen, penalty))
    return _rebased(fits, penalty, best)


def _rebased(fits: Fits, penalty: np.ndarray, chosen: list[int]) -> list[int]:
    """Return the same fit, with each similar pair led by the rule that does best alone.

    `a` with `a and b` fits exactly as `a` with `a and not b`. Either rule of a pair may yet be
    dropped, and only in one of the two forms does that leave a good fit.
    """
    spanned = np.isinf(fits.explained(chosen)[1])
    for pair in combinations(chosen, 2):
        if not _similar(fits.gram, *pair) or not set(pair) <= set(chosen):
            continue
        rest = [rule for rule in chosen if rule not in pair]
        lead = int(np.where(spanned, fits.explained(rest)[1] - penalty, -np.inf).argmax())
        if lead in chosen:
            continue
        gains = fits.explained([*rest, lead])[1]
        partners = [rule for rule in pair if gains[rule] >= 0]
        if partners:
            chosen = [*rest, lead, min(partners, key=lambda rule: penalty[rule])]
    return chosen


@compiled
def _similar(gram: np.ndarray, i: int, j: int) -> bool:
    return gram[i, j] ** 2 > SIMILAR**2 * gram[i, i] * gram[j, j]


@compiled
def _explained(gram: np.ndarray, cross: np.ndarray, base: np.ndarray) -> tuple[float, np.ndarray]:
    """Return what `base` explains and each rule's gain, by projecting out its rules in turn."""
    count = len(cross)
    value = 0.0
    least = 0.0
    free = np.empty(count)
    left = cross.copy()
    projections = np.zeros((len(base), count))
    for j in range(count):
        free[j] = gram[j, j]
        least = max(least, 1e-7 * gram[j, j])
    for step, rule in enumerate(base):
        if free[rule] <= 0:
            continue
        length = np.sqrt(free[rule])
        row = projections[step]
        along = left[rule] / length
        value += along**2
        for j in range(count):
            row[j] = gram[rule, j] / length
        for earlier in projections[:step]:
            overlap = earlier[rule] / length
            for j in range(count):
                row[j] -= overlap * earlier[j]
        for j in range(count):
            free[j] = free[j] - row[j] ** 2
            left[j] = left[j] - along * row[j]
    for j in range(count):
        left[j] = left[j] ** 2 / free[j] if free[j] > least else -np.inf
    return value, left


@compiled
def _best_move(
    gram: np.ndarray, cross: np.ndarray, penalty: np.ndarray, limit: int, chosen: np.ndarray
) -> tuple[float, np.ndarray]:
    """Drop none, one or two similar rules; then add the best other rule, or none."""
    best = -np.inf
    found = chosen
    for i in range(-1, len(chosen)):  # positions to drop, where -1 is none
        for j in range(i + 1, len(chosen)) if i >= 0 else range(-1, len(chosen)):
            if i >= 0 and not _similar(gram, chosen[i], chosen[j]):
                continue
            rules = np.empty(len(chosen) + 1, np.int64)
            size = 0
            for k in range(len(chosen)):
                if k != i and k != j:
                    rules[size] = chosen[k]
                    size += 1
            value, gains = _explained(gram, cross, rules[:size])
            for rule in rules[:size]:
                value -= penalty[rule]
            if value > best:
                best = value
                found = rules[:size]
            for rule in range(len(gains) if size < limit else 0):
                if value + gains[rule] - penalty[rule] > best:
                    rules[size] = rule
                    best = value + gains[rule] - penalty[rule]
                    found = rules[: size + 1]
    return best, found
