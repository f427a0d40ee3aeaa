"""Rivals: rules that the discovery half did not choose, and cannot rule out.

With a weak effect, noise often lifts a neighbour just above the true rule, or leaves the true rule
just short of its price. These go to the inference half too, whose rows are fresh.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from cre_bayes.rules.stepwise import Fits

CLOSE_CALL = 4.0  # noise variances, net of prices: a likelihood ratio of about 7
NEAR_COPY = 0.8  # from this correlation the inference half could not tell them apart either
# A rival's share of the error rate, where a chosen rule's is 1. With a full share, lucky rivals
# would get through, and the reported intervals would cover less often.
RIVAL_WEIGHT = 0.2


@dataclass
class Rivals:
    """Picks rivals among some candidates, none a near-copy of a rule that is already taken."""

    fits: Fits
    price: np.ndarray
    heads: list[int]  # the chosen rules
    most: int  # of each kind
    found: list[int] = field(default_factory=list)

    def variants(self, head: int, family: np.ndarray, noise: float) -> Iterator[int]:
        """Those in the head's family that would do nearly as well in its place."""
        net = self._net([other for other in self.heads if other != head])
        return self._best(np.where(family & (net >= net[head] - CLOSE_CALL * noise), net, -np.inf))

    def runners_up(self, noise: float) -> Iterator[int]:
        """Those that are nearly worth their price beside the chosen rules."""
        net = self._net(self.heads)
        return self._best(np.where(net >= -CLOSE_CALL * noise, net, -np.inf))

    def _net(self, base: list[int]) -> np.ndarray:
        return self.fits.explained(base)[1] - self.price

    def _best(self, net: np.ndarray) -> Iterator[int]:
        gram = self.fits.gram
        deviation = np.sqrt(gram.diagonal().clip(1e-300))
        for _ in range(self.most):
            taken = [*self.heads, *self.found]
            copy = np.abs(gram[taken]) >= NEAR_COPY * np.outer(deviation[taken], deviation)
            free = np.isfinite(net) & ~copy.any(axis=0) & (self.fits.explained(taken)[1] >= 0)
            if free.any():
                self.found.append(int(np.where(free, net, -np.inf).argmax()))
                yield self.found[-1]
