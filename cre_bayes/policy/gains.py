"""A policy's gain over another, measured on the inference half."""

from dataclasses import replace

import numpy as np

from cre_bayes.inference.bootstrap import MIN_REPLICATES, RawSums, replicate
from cre_bayes.inference.decomposition import estimates_of
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scores import Half
from cre_bayes.parallel import Runner, spawn
from cre_bayes.policy.choice import contrast


def held_out_gains(
    halves: list[Half],
    sign: float,
    arms: np.ndarray,
    others: list[int],
    covariance: str,
    seed: int,
    runner: Runner,
) -> tuple[Estimates, list[RawSums]]:
    """Return the gains of `arms` over giving everyone each of `others`; and each half's raw sums.

    `halves` holds the same rows once for each arm but the control. `sign` is -1 if less is better.
    """
    seeds, count = spawn(seed, 2), len(halves)
    design = np.column_stack([np.ones(len(arms), bool), arms[:, None] == np.arange(1, count + 1)])
    # One seed gives every arm the same bootstrap weights.
    found = [replicate(half, [design], MIN_REPLICATES, seeds[0], runner) for half in halves]
    sums, fits, draws = [each[0][0] for each in found], [], []
    totals, by_pattern = (
        np.array([each.total for each in sums]),
        sums[0].patterns @ np.arange(count + 1),
    )
    for other in others:
        fits.append(_gain(halves, sign * contrast(arms, np.array([other]), count)))
        signs = sign * contrast(by_pattern, np.array([other]), count)
        draws.append(np.einsum("arp,pa->r", totals, signs) / sums[0].weight.sum(axis=1))
    freedom = degrees_of_freedom(halves[0].scores)
    gains = estimates_of(
        Projection.join(fits), np.column_stack(draws), freedom, covariance, seeds[1]
    )
    return gains, [each[1] for each in found]


def _gain(halves: list[Half], signs: np.ndarray) -> Projection:
    total = np.einsum("ia,ai->i", signs, [half.scores.total for half in halves])
    loading = np.einsum("ia,ai->i", signs, [half.noise.loading for half in halves])
    scores, noise, study = halves[0].scores, halves[0].noise, halves[0].study
    scores = replace(scores, total=total, within=loading**2 * study.spread)
    noise = replace(noise, loading=loading, arm=(loading > 0).astype(int))
    return Projection.of(scores, noise, np.ones((len(study), 1)))
