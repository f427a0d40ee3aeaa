"""Least squares with a price on each rule, by adding, dropping, swapping and merging rules."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np


def centred(gram: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rules' own sums of squares and products, with the constant projected out."""
    share = gram[0, 1:] / max(gram[0, 0], 1e-300)
    return gram[1:, 1:] - np.outer(share, gram[0, 1:]), cross[1:] - share * cross[0]


class Fits:
    """Regressions on sets of rules. They are remembered, since searches meet the same sets."""

    def __init__(self, gram: np.ndarray, cross: np.ndarray) -> None:
        self.gram, self.cross, self._least = gram, cross, 1e-7 * gram.diagonal().max()
        self._known: dict[frozenset[int], tuple[float, np.ndarray]] = {}

    def explained(self, base: list[int]) -> tuple[float, np.ndarray]:
        """By these rules, and what each other rule would add: -inf if it depends on them."""
        if (key := frozenset(base)) not in self._known:
            self._known[key] = self._solve(sorted(base))
        return self._known[key]

    def worth(self, base: list[int], price: np.ndarray) -> float:
        return self.explained(base)[0] - sum(price[i] for i in base)

    def independent(self, rules: list[int]) -> list[int]:
        kept: list[int] = []
        for rule in rules:
            kept += [rule] if self.explained(kept)[1][rule] >= 0 else []
        return kept

    def _solve(self, base: list[int]) -> tuple[float, np.ndarray]:
        value, free, left = 0.0, self.gram.diagonal(), self.cross
        if base:
            rows = self.gram[base]
            inverse = np.linalg.inv(rows[:, base])
            coefficients = inverse @ self.cross[base]
            value = float(coefficients @ self.cross[base])
            free, left = free - ((inverse @ rows) * rows).sum(axis=0), left - coefficients @ rows
        gains = np.full(len(free), -np.inf)
        return value, np.divide(left**2, free, out=gains, where=free > self._least)


def search(fits: Fits, price: np.ndarray, limit: int, start: list[int]) -> list[int]:
    """A local maximum of the explained sum of squares less the prices, with `limit` rules."""
    best, chosen = fits.worth(start, price), start
    while True:
        value, found = max(_moves(fits, price, limit, chosen), key=lambda move: move[0])
        if not value > best + 1e-9 * abs(best):
            return chosen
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
    for pair in _related(fits.gram, chosen):
        rest = [i for i in chosen if i not in pair]
        lead = int(np.where(spanned, fits.explained(rest)[1] - price, -np.inf).argmax())
        if lead in chosen or not set(pair) <= set(chosen):
            continue
        if partners := [i for i in pair if fits.explained([*rest, lead])[1][i] >= 0]:
            chosen = [*rest, lead, min(partners, key=lambda i: price[i])]
    return chosen


def _related(gram: np.ndarray, chosen: list[int]) -> list[tuple[int, int]]:
    pairs = combinations(chosen, 2)
    return [(i, j) for i, j in pairs if gram[i, j] ** 2 > 0.04 * gram[i, i] * gram[j, j]]


def _moves(
    fits: Fits, price: np.ndarray, limit: int, chosen: list[int]
) -> Iterator[tuple[float, list[int]]]:
    """Drop none, one or two related rules; then add the best other rule, or none."""
    for dropped in [(), *((i,) for i in chosen), *_related(fits.gram, chosen)]:
        base = [i for i in chosen if i not in dropped]
        yield (value := fits.worth(base, price)), base
        if len(base) < limit:
            net = fits.explained(base)[1] - price
            yield value + net[best := int(net.argmax())], [*base, best]
