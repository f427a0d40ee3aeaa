"""Terms that are one finding: nearby cuts of a variable, its trend, and its close proxies."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.terms import mentioned

# The correlation from which two terms are kin, if they mention the same variables, and if not.
SAME_VARIABLES, PROXY = 0.25, 0.7
LEAST_CHANCE = 0.1


@dataclass(frozen=True)
class CredibleSet:
    members: np.ndarray  # positions of terms, the likeliest first
    probability: float  # that one of them is in the model


def credible_sets(posterior: Posterior) -> list[CredibleSet]:
    """Take the term whose kin are likeliest, with them; and repeat on the terms that are left."""
    sums, chance, found = posterior.sums, posterior.inclusion.copy(), []
    numbers: dict[tuple, int] = {}
    kind = np.array([numbers.setdefault(tuple(mentioned(t)), len(numbers)) for t in sums.terms])
    kin = np.abs(sums.correlation) >= np.where(kind[:, None] == kind, SAME_VARIABLES, PROXY)
    while chance.any():
        members = kin[np.argmax(kin @ chance + chance)] & (chance > 0)
        if (probability := float(posterior.holds_any(members).mean())) < LEAST_CHANCE:
            break
        ranked = np.argsort(-chance, kind="stable")
        found.append(CredibleSet(ranked[members[ranked]], probability))
        chance[members] = 0
    return sorted(found, key=lambda each: -each.probability)
