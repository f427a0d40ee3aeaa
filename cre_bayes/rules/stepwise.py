"""Least squares with a price on each rule, by adding, dropping, swapping and merging rules."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np


def centred(gram: np.ndarray, cross: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rules' own sums of squares and products, with the constant projected out."""
    share = gram[0, 1:] / max(gram[0, 0], 1e-300)
    return gram[1:, 1:] - np.outer(share, gram[0, 1:]), cross[1:] - share * cross[0]


def independent(gram: np.ndarray, rules: list[int]) -> list[int]:
    kept: list[int] = []
    zeros = np.zeros(len(gram))
    for rule in rules:
        kept += [rule] if _alone_and_with_one_more(gram, zeros, zeros, kept)[1][rule] == 0 else []
    return kept


def search(
    gram: np.ndarray, cross: np.ndarray, price: np.ndarray, limit: int, start: list[int]
) -> list[int]:
    """A local maximum of the explained sum of squares less the prices, with `limit` rules."""
    chosen = start
    best = _alone_and_with_one_more(gram, cross, price, chosen)[0]
    while True:
        value, found = max(_moves(gram, cross, price, limit, chosen), key=lambda move: move[0])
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

    def barring(barred: np.ndarray, start: list[int]) -> list[int]:
        begin = search(gram, cross, np.where(barred, np.inf, price), limit, start)
        return search(gram, cross, price, limit, begin)

    def value(chosen: list[int]) -> float:
        return _alone_and_with_one_more(gram, cross, price, chosen)[0]

    best = max((barring(lengths > most, []) for most in np.unique(lengths)), key=value)
    while True:
        close = np.abs(gram[best]) >= 0.7 * np.sqrt(
            np.outer(gram.diagonal()[best], gram.diagonal())
        )
        bars = [*close, close.any(axis=0)]
        found = max((barring(bar, [i for i in best if not bar[i]]) for bar in bars), key=value)
        if not value(found) > value(best) * (1 + 1e-9):
            return best
        best = found


def _moves(
    gram: np.ndarray, cross: np.ndarray, price: np.ndarray, limit: int, chosen: list[int]
) -> Iterator[tuple[float, list[int]]]:
    """Drop none, one or two related rules; then add the best other rule, or none."""
    pairs = [
        (i, j)
        for i, j in combinations(chosen, 2)
        if gram[i, j] ** 2 > 0.04 * gram[i, i] * gram[j, j]
    ]
    for dropped in [(), *((i,) for i in chosen), *pairs]:
        base = [i for i in chosen if i not in dropped]
        value, values = _alone_and_with_one_more(gram, cross, price, base)
        yield value, base
        if len(base) < limit:
            yield float(values.max()), [*base, int(values.argmax())]


def _alone_and_with_one_more(
    gram: np.ndarray, cross: np.ndarray, price: np.ndarray, base: list[int]
) -> tuple[float, np.ndarray]:
    value, free, unexplained = 0.0, gram.diagonal(), cross
    if base:
        rows = gram[base]
        inverse = np.linalg.inv(rows[:, base])
        coefficients = inverse @ cross[base]
        value = float(coefficients @ cross[base] - price[base].sum())
        free, unexplained = (
            free - ((inverse @ rows) * rows).sum(axis=0),
            cross - coefficients @ rows,
        )
    independent = free > 1e-7 * gram.diagonal().max()
    gains = np.divide(unexplained**2, free, out=np.full(len(free), -np.inf), where=independent)
    return value, value + gains - price
