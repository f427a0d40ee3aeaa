"""Rivals: rules that the discovery half did not choose, and cannot rule out.

With a weak effect, noise often lifts a neighbour just above the true rule, or leaves the true rule
just short of its price. These go to the inference half too, whose rows are fresh.
"""

import numpy as np

from cre_bayes.rules.search import Priced

CLOSE_CALL = 4.0  # of t², net of prices: a likelihood ratio of about 7
# A rival's share of the error rate, where a chosen rule's is 1. With a full share, lucky rivals
# would get through, and the reported intervals would cover less often.
RIVAL_WEIGHT = 0.2


def find_rivals(pool: Priced, chosen: list[int], most: int) -> dict[int, list[int]]:
    """Up to `most` that would do nearly as well in place of each chosen rule, or beside them all.

    Each comes with the chosen rules that it would stand beside.
    """
    fits, found = pool.fits, dict[int, list[int]]()
    for replaced in [*chosen, None]:
        others = [i for i in chosen if i != replaced]
        margin = pool.margins(others)
        close = margin >= (0 if replaced is None else margin[replaced]) - CLOSE_CALL
        close &= fits.explained(others)[1] >= pool.price / 2  # where bars are low, all come close
        for _ in range(most):
            taken = [*chosen, *found]
            free = close & ~pool.copies(taken) & (fits.explained(taken)[1] >= 0)
            if free.any():
                found[int(np.where(free, margin, -np.inf).argmax())] = others
    return found
