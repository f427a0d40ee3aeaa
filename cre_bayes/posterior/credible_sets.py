"""Terms that are one finding: nearby cuts of a variable, its trend, and its close proxies."""

from dataclasses import dataclass

import numpy as np

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.terms import mentioned
from cre_bayes.rules.similarity import NEAR_COPY, SIMILAR

LEAST_PROBABILITY = 0.1


@dataclass(frozen=True)
class CredibleSet:
    members: np.ndarray  # positions of terms, the likeliest first
    probability: float  # that one of them is in the model


def credible_sets(posterior: Posterior) -> list[CredibleSet]:
    """Take the likeliest group of similar terms, and repeat on the terms that are left.

    Terms on different variables must be near copies.
    """
    sums = posterior.sums
    unassigned = posterior.inclusion.copy()
    found = []
    numbers: dict[tuple, int] = {}
    kind = np.array([numbers.setdefault(tuple(mentioned(t)), len(numbers)) for t in sums.terms])
    deviation = np.sqrt(sums.correlation.diagonal().clip(ROUNDING))
    correlation = sums.correlation / np.outer(deviation, deviation)
    np.fill_diagonal(correlation, 1)
    kin = np.abs(correlation) >= np.where(kind[:, None] == kind, SIMILAR, NEAR_COPY)
    while unassigned.any():
        members = kin[np.argmax(kin @ unassigned + unassigned)] & (unassigned > 0)
        if (probability := float(posterior.holds_any(members).mean())) < LEAST_PROBABILITY:
            break
        ranked = np.argsort(-unassigned, kind="stable")
        found.append(CredibleSet(ranked[members[ranked]], probability))
        unassigned[members] = 0
    return sorted(found, key=lambda each: -each.probability)
