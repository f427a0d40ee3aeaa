"""How well a ranking finds those who benefit: the TOC and Qini curves, and their areas.

The areas are rank-weighted average treatment effects (RATE; Yadlowsky, Fleming, Shah, Brunskill and
Wager 2025). Tied rows are taken in a random order, which is to say averaged.
"""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import xlogy

from cre_bayes._utils.batching import batches
from cre_bayes.inference.bootstrap import membership, weigher
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.sandwich import Scores, degrees_of_freedom

SHARES = np.arange(1, 21) / 20  # of the population, best first, at which the curves are given
GROUPS = 2_000
REPLICATES = 1_000


@dataclass(frozen=True)
class Ranking:
    toc: Estimates  # the mean benefit in each top share, less that of everyone
    qini: Estimates  # the gain per person from treating each top share
    areas: Estimates  # AUTOC, then Qini
    quintiles: Estimates  # the mean benefit, best first


def evaluate_ranking(scores: Scores, priority: np.ndarray, seed: int) -> Ranking:
    """Judge a ranking on held-out scores.

    The priorities must not have seen these rows' outcomes.
    """
    rng = np.random.default_rng(seed)
    members = membership(_rank_groups(priority))
    weights = weigher(scores.count, scores.cluster)
    draws: list[tuple[np.ndarray, ...]] = []
    spread = np.where(scores.cluster is None, np.sqrt(members @ scores.within), 0)
    for batch in batches(np.arange(REPLICATES), len(priority)):
        weight = weights(rng, len(batch))
        sizes, totals = ((members @ (weight * each).T).T for each in (scores.weight, scores.total))
        draws += map(_statistics, sizes, totals + spread * rng.standard_normal(totals.shape))
    values = _statistics(members @ scores.weight, members @ scores.total)
    dof = degrees_of_freedom(scores)
    stretch = _cluster_stretch(dof, rng)
    found = []
    for value, own in zip(values, map(np.array, zip(*draws, strict=True)), strict=True):
        deviations = (own - own.mean(axis=0)) * stretch
        found.append(
            Estimates(value, np.cov(deviations.T), np.full(len(value), np.inf), value + deviations)
        )
    return Ranking(*found)


def _cluster_stretch(dof: float, rng: np.random.Generator) -> np.ndarray | float:
    """Give the replicates CR3's spread and t tails, as for every interval by cluster."""
    if np.isinf(dof):
        return 1.0
    return (dof + 2) / dof / np.sqrt(rng.chisquare(dof, (REPLICATES, 1)) / dof)


def _rank_groups(priority: np.ndarray) -> np.ndarray:
    """Number the cells from the highest priority down, in at most GROUPS groups."""
    ranks = stats.rankdata(-priority, "min") - 1
    return np.unique(ranks * GROUPS // len(ranks), return_inverse=True)[1]


def _statistics(sizes: np.ndarray, totals: np.ndarray) -> tuple[np.ndarray, ...]:
    filled = sizes > 0
    reached = np.r_[0, np.cumsum(sizes[filled])] / sizes.sum()
    gained = np.r_[0, np.cumsum(totals[filled])] / sizes.sum()
    qini = np.interp(SHARES, reached, gained)
    means = totals[filled] / sizes[filled]
    # Each area weighs the benefit at rank u by the derivative of one of these.
    integrals = -xlogy(reached, reached), reached * (1 - reached) / 2
    areas = np.diff(integrals, axis=1) @ means
    quintiles = 5 * np.diff(np.interp(np.linspace(0, 1, 6), reached, gained))
    toc = np.where(SHARES < 1, qini / SHARES - gained[-1], 0)
    if len(means) == 1:  # a flat ranking targets nobody, and rounding error is no evidence
        return np.zeros_like(toc), qini, np.zeros_like(areas), quintiles
    return toc, qini, areas, quintiles
