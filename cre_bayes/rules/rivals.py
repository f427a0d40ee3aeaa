"""Rivals: variants that the discovery half cannot tell from a chosen rule.

With a weak effect, noise often lifts a neighbour just above the true rule. Both then go to the
inference half, whose rows are fresh.
"""

import numpy as np

from cre_bayes.rules.stepwise import Fits

CLOSE_CALL = 4.0  # noise variances, net of prices: a likelihood ratio of about 7
NEAR_COPY = 0.8  # from this correlation the inference half could not tell them apart either


def rivals_of(
    fits: Fits, price: np.ndarray, noise: dict[int, float], head_of: np.ndarray, most: int
) -> dict[int, int]:
    """Each rival with its head, best first. `noise` has an entry for each chosen rule."""
    deviation, heads = np.sqrt(fits.gram.diagonal().clip(1e-300)), list(noise)
    rivals: dict[int, int] = {}
    for head in heads:
        net = fits.explained([other for other in heads if other != head])[1] - price
        close = (head_of == head) & (net >= net[head] - CLOSE_CALL * noise[head])
        for _ in range(most):
            taken = [*heads, *rivals]
            copy = np.abs(fits.gram[taken]) >= NEAR_COPY * np.outer(deviation[taken], deviation)
            free = close & ~copy.any(axis=0) & (fits.explained(taken)[1] >= 0)
            if free.any():
                rivals[int(np.where(free, net, -np.inf).argmax())] = head
    return rivals
