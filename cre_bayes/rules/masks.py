"""Which cells each rule holds for, a bit to a cell."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cre_bayes.rules.rule import Columns, Condition, Rule, parts_of

CHUNK, FEW_WEIGHTS = 1_024, 3
Chunk = tuple[slice, np.ndarray]  # some cells, and the design as columns × those


class Masks:
    def __init__(self, columns: Columns) -> None:
        self._columns, self.cells = columns, len(next(iter(columns.values())))
        self._bits: dict[Condition, np.ndarray] = {}
        self._every = np.full((self.cells + 7) // 8, 255, np.uint8)

    def of(self, rule: Rule) -> np.ndarray:
        return np.unpackbits(self._packed(rule), count=self.cells).view(bool)

    def chunks(self, rules: Sequence[Rule]) -> Iterator[Chunk]:
        """The design, a constant and then the rules, as columns × a few cells at a time."""
        bits = self._stacked(rules)
        for start in range(0, self.cells, CHUNK):
            size = min(CHUNK, self.cells - start)
            part = np.unpackbits(bits[:, start // 8 : (start + CHUNK) // 8], axis=1, count=size)
            yield slice(start, start + size), part.astype(np.float64)

    def gram(self, rules: Sequence[Rule], weight: np.ndarray) -> np.ndarray:
        """Weights often take one value or two, and then it is enough to count bits."""
        if len(levels := pd.unique(weight)) > FEW_WEIGHTS:
            return sum((x * weight[cells]) @ x.T for cells, x in self.chunks(rules))  # type: ignore[return-value]
        bits, gram = self._stacked(rules), np.zeros((len(rules) + 1,) * 2)
        for level in levels[levels != 0]:
            words = np.pad(bits & np.packbits(weight == level), [(0, 0), (0, -bits.shape[1] % 8)])
            gram += level * _shared_bits(words.view(np.uint64))
        return gram

    def cross(self, rules: Sequence[Rule], values: np.ndarray) -> np.ndarray:
        """The sum of `values`, along its last axis, over everything and then over each rule."""
        return np.sum([values[..., cells] @ x.T for cells, x in self.chunks(rules)], axis=0)

    def _stacked(self, rules: Sequence[Rule]) -> np.ndarray:
        return np.array([self._packed(rule) for rule in (Rule(()), *rules)])

    def _packed(self, rule: Rule) -> np.ndarray:
        bits = self._every
        for part in parts_of(rule):
            if (own := self._bits.get(part)) is None:
                own = self._bits[part] = np.packbits(part.holds(self._columns[part.variable]))
            bits = own if bits is self._every else bits & own
        return bits


def _shared_bits(words: np.ndarray) -> np.ndarray:
    found = np.empty((len(words), len(words)))
    for i, row in enumerate(words):
        found[i, : i + 1] = found[: i + 1, i] = np.bitwise_count(words[: i + 1] & row).sum(axis=1)
    return found


def correlations(gram: np.ndarray) -> np.ndarray:
    """Between the rules, from the Gram matrix of a constant and the rules."""
    share = gram[0, 1:] / gram[0, 0]
    deviation = np.sqrt(np.maximum(share * (1 - share), 1e-300))
    return (gram[1:, 1:] / gram[0, 0] - np.outer(share, share)) / np.outer(deviation, deviation)
