"""Which cells each rule holds for, a bit to a cell."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from cre_bayes._utils.numerics import TINY
from cre_bayes.rules.counting import masked_sums, shared_bits
from cre_bayes.rules.rule import Columns, Condition, Rule, parts_of

CHUNK = 1_024
FEW_WEIGHTS = 3
Chunk = tuple[slice, np.ndarray]  # some cells, and the design as columns × those


class Masks:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self.cells = len(next(iter(columns.values())))
        self._bits: dict[Condition, np.ndarray] = {}
        self._every = np.full((self.cells + 7) // 8, 255, np.uint8)

    def of(self, rule: Rule) -> np.ndarray:
        return np.unpackbits(self._packed(rule), count=self.cells).view(bool)

    def gram(self, rules: Sequence[Rule], weight: np.ndarray) -> np.ndarray:
        """Return the weighted products of a constant and then the rules."""
        return _gram(self._stacked(rules), weight)

    def cross(self, rules: Sequence[Rule], values: np.ndarray) -> np.ndarray:
        """Sum `values` along its last axis, over everything and then over each rule."""
        return _cross(self._stacked(rules), values)

    def by_block(
        self, rules: Sequence[Rule], block: np.ndarray, weight: np.ndarray, total: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Return `gram` and `cross` among each block's cells."""
        bits = self._stacked(rules)
        for cells in (np.flatnonzero(block == each) for each in range(block.max() + 1)):
            own = np.packbits(bits.take(cells // 8, 1) & (128 >> cells % 8).astype(np.uint8), 1)
            yield _gram(own, weight[cells]), _cross(own, total[cells])

    def _stacked(self, rules: Sequence[Rule]) -> np.ndarray:
        return np.array([self._packed(rule) for rule in (Rule(()), *rules)])

    def _packed(self, rule: Rule) -> np.ndarray:
        bits = self._every
        for part in parts_of(rule):
            if (own := self._bits.get(part)) is None:
                own = self._bits[part] = np.packbits(part.holds(self._columns[part.variable]))
            bits = own if bits is self._every else bits & own
        return bits


def _chunks(bits: np.ndarray, cells: int) -> Iterator[Chunk]:
    for start in range(0, cells, CHUNK):
        size = min(CHUNK, cells - start)
        part = np.unpackbits(bits[:, start // 8 : (start + CHUNK) // 8], axis=1, count=size)
        yield slice(start, start + size), part.astype(np.float64)


def _gram(bits: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return the Gram matrix.

    Weights often take one value or two, and then counting bits is enough.
    """
    if len(levels := pd.unique(weight)) > FEW_WEIGHTS:
        return sum((x * weight[cells]) @ x.T for cells, x in _chunks(bits, len(weight)))  # type: ignore[return-value]
    gram = np.zeros((len(bits),) * 2)
    for level in levels[levels != 0]:
        words = np.pad(bits & np.packbits(weight == level), [(0, 0), (0, -bits.shape[1] % 8)])
        gram += level * shared_bits(words.view(np.uint64))
    return gram


def _cross(bits: np.ndarray, values: np.ndarray) -> np.ndarray:
    rows = np.require(values.reshape(-1, values.shape[-1]), float, ["C", "W"])
    sums = masked_sums(np.ascontiguousarray(bits.T), rows)
    return sums.T.reshape(*values.shape[:-1], -1)


def correlations(gram: np.ndarray) -> np.ndarray:
    """Return the rules' correlations, from the Gram matrix of a constant and the rules."""
    share = gram[0, 1:] / gram[0, 0]
    deviation = np.sqrt(np.maximum(share * (1 - share), TINY))
    return (gram[1:, 1:] / gram[0, 0] - np.outer(share, share)) / np.outer(deviation, deviation)
