"""Least squares with a price on each rule, by adding, dropping, swapping and merging rules.

It is compiled, since stability selection runs hundreds of searches of hundreds of regressions each.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from cre_bayes.compiling import compiled

RELATED_FROM = 0.2  # correlation


def centred(gram: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rules' own sums of squares and products, with the constant projected out."""
    share = gram[0, 1:] / max(gram[0, 0], 1e-300)
    return gram[1:, 1:] - np.outer(share, gram[0, 1:]), cross[1:] - share * cross[0]


@dataclass(frozen=True)
class Fits:
    """Regressions on sets of rules, from centred sums of squares and products."""

    gram: np.ndarray
    cross: np.ndarray

    def explained(self, base: list[int]) -> tuple[float, np.ndarray]:
        """The sum of squares that `base` explains, and each rule's gain: -inf if dependent."""
        return _explained(self.gram, self.cross, np.array(base, np.int64))

    def worth(self, base: list[int], price: np.ndarray) -> float:
        return self.explained(base)[0] - sum(price[i] for i in base)

    def independent(self, rules: list[int]) -> list[int]:
        kept: list[int] = []
        for rule in rules:
            kept += [rule] if self.explained(kept)[1][rule] >= 0 else []
        return kept


def search(fits: Fits, price: np.ndarray, limit: int, start: list[int]) -> list[int]:
    """A local maximum of the explained sum of squares less the prices, with `limit` rules."""
    best, chosen = fits.worth(start, price), np.array(start, np.int64)
    while True:
        value, found = _best_move(fits.gram, fits.cross, price, limit, chosen)
        if not value > best + 1e-9 * abs(best):
            return chosen.tolist()
        best, chosen = value, found


def best_search(
    gram: np.ndarray, cross: np.ndarray, price: np.ndarray, limit: int, lengths: np.ndarray
) -> list[int]:
    """The best of several searches.

    A long rule that straddles two true ones often explains more than either, and traps a greedy
    search. So it also starts from the best short rules, and again with each choice barred.
    """
    fits = Fits(gram, cross)

    def barring(barred: np.ndarray, start: list[int]) -> list[int]:
        begin = search(fits, np.where(barred, np.inf, price), limit, start)
        return search(fits, price, limit, begin)

    def value(chosen: list[int]) -> float:
        return fits.worth(chosen, price)

    best = max((barring(lengths > most, []) for most in np.unique(lengths)), key=value)
    while True:
        close = np.abs(gram[best]) >= 0.7 * np.sqrt(
            np.outer(gram.diagonal()[best], gram.diagonal())
        )
        bars = [*close, close.any(axis=0)]
        found = max((barring(bar, [i for i in best if not bar[i]]) for bar in bars), key=value)
        if not value(found) > value(best) * (1 + 1e-9):
            return _rebased(fits, price, best)
        best = found


def _rebased(fits: Fits, price: np.ndarray, chosen: list[int]) -> list[int]:
    """The same fit, with each related pair led by the rule that does best without a partner.

    `a` with `a and b` fits exactly as `a` with `a and not b`. Either rule of a pair may yet be
    dropped, and only in one of the two forms does that leave a good fit.
    """
    spanned = np.isinf(fits.explained(chosen)[1])
    for pair in [each for each in combinations(chosen, 2) if _related(fits.gram, *each)]:
        rest = [i for i in chosen if i not in pair]
        lead = int(np.where(spanned, fits.explained(rest)[1] - price, -np.inf).argmax())
        if lead in chosen or not set(pair) <= set(chosen):
            continue
        if partners := [i for i in pair if fits.explained([*rest, lead])[1][i] >= 0]:
            chosen = [*rest, lead, min(partners, key=lambda i: price[i])]
    return chosen


@compiled
def _related(gram: np.ndarray, i: int, j: int) -> bool:
    return gram[i, j] ** 2 > RELATED_FROM**2 * gram[i, i] * gram[j, j]


@compiled
def _explained(gram: np.ndarray, cross: np.ndarray, base: np.ndarray) -> tuple[float, np.ndarray]:
    """By Gram-Schmidt: each rule of `base` in turn is projected out of the scores and the rules."""
    count, value, least = len(cross), 0.0, 0.0
    free, left, projections = np.empty(count), cross.copy(), np.zeros((len(base), count))
    for j in range(count):
        free[j], least = gram[j, j], max(least, 1e-7 * gram[j, j])
    for step, rule in enumerate(base):
        if free[rule] <= 0:
            continue
        length, row = np.sqrt(free[rule]), projections[step]
        along = left[rule] / length
        value += along**2
        for j in range(count):
            row[j] = gram[rule, j] / length
        for earlier in projections[:step]:
            overlap = earlier[rule] / length
            for j in range(count):
                row[j] -= overlap * earlier[j]
        for j in range(count):
            free[j], left[j] = free[j] - row[j] ** 2, left[j] - along * row[j]
    for j in range(count):
        left[j] = left[j] ** 2 / free[j] if free[j] > least else -np.inf
    return value, left


@compiled
def _best_move(
    gram: np.ndarray, cross: np.ndarray, price: np.ndarray, limit: int, chosen: np.ndarray
) -> tuple[float, np.ndarray]:
    """Drop none, one or two related rules; then add the best other rule, or none."""
    best, found = -np.inf, chosen
    for i in range(-1, len(chosen)):  # positions to drop, where -1 is none
        for j in range(i + 1, len(chosen)) if i >= 0 else range(-1, len(chosen)):
            if i >= 0 and not _related(gram, chosen[i], chosen[j]):
                continue
            rules, size = np.empty(len(chosen) + 1, np.int64), 0
            for k in range(len(chosen)):
                rules[size], size = chosen[k], size + (k != i and k != j)
            value, gains = _explained(gram, cross, rules[:size])
            for rule in rules[:size]:
                value -= price[rule]
            if value > best:
                best, found = value, rules[:size]
            for rule in range(len(gains) if size < limit else 0):
                if value + gains[rule] - price[rule] > best:
                    rules[size] = rule
                    best, found = value + gains[rule] - price[rule], rules[: size + 1]
    return best, found
