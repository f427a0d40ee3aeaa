"""The gain of one assignment of arms over another, as a mean of doubly robust scores."""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes.inference.bootstrap import MIN_REPLICATES, RawSums, counted_once, replicate
from cre_bayes.inference.decomposition import estimates_of
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.policy.choice import contrast


def measure_gains(
    pairs: list[ScoredStudy],
    sign: float,
    arms: np.ndarray,
    others: list[int],
    at_random: bool,
    covariance: str,
    seed: int,
    runner: Runner,
) -> tuple[Estimates, list[RawSums | None]]:
    """Return the gains of `arms` over giving everyone each of `others`; and each pair's raw sums.

    `pairs` holds the same cells once for each arm but the control. `sign` is -1 if less is better.
    `at_random` adds the gain over giving the last of `others` to as many people, drawn by lot.
    """
    seeds = spawn(seed, 2)
    count = len(pairs)
    design = np.column_stack([np.ones(len(arms), bool), arms[:, None] == np.arange(1, count + 1)])
    # One seed gives every pair the same bootstrap weights.
    found = [replicate(pair, [design], MIN_REPLICATES, seeds[0], runner) for pair in pairs]
    sums = [replicates[0] for replicates, _ in found]
    fits = []
    draws = []
    totals = np.array([each.sums[:, 0] for each in sums]) / sums[0].weight.sum(axis=1)[:, None]
    for other in np.reshape(others, (-1, 1)):
        fits.append(_gain(pairs, sign * contrast(arms, other, count)))
        signs = sign * contrast(sums[0].patterns @ np.arange(count + 1), other, count)
        draws.append(counted_once(list(np.einsum("avrp,pa->vr", totals, signs))))
    if at_random:
        fits.append(_over_random(pairs, sign, arms, others[-1]))
        given = sums[0].patterns @ np.arange(count + 1)
        share = sums[0].weight @ (given > 0) / sums[0].weight.sum(axis=1)  # in each replicate
        own = np.einsum("avrp,pa->vr", totals, contrast(given, np.zeros(1), count))
        draws.append(counted_once(list(sign * (own - share * totals[others[-1] - 1].sum(axis=-1)))))
    dof = degrees_of_freedom(pairs[0].scores)
    gains = estimates_of(Projection.join(fits), np.column_stack(draws), dof, covariance, seeds[1])
    return gains, [raw for _, raw in found]


def widened(gains: Estimates, error: float, seed: int) -> Estimates:
    """Widen the gains' intervals by a further error that they all share."""
    noise = error * np.random.default_rng(seed).standard_normal((len(gains.draws), 1))
    return replace(gains, covariance=gains.covariance + error**2, draws=gains.draws + noise)


def _over_random(pairs: list[ScoredStudy], sign: float, arms: np.ndarray, arm: int) -> Projection:
    """Return the gain over a lottery for `arm`, among as many as `arms` treats."""
    scores = pairs[arm - 1].scores
    share = np.average(arms > 0, weights=scores.weight)
    signs = contrast(arms, np.zeros(1), len(pairs))
    signs[:, arm - 1] -= share
    # The share is estimated too. This term for it sums to 0, and moves only the error.
    for_share = scores.weight * ((arms > 0) - share) * scores.total.sum() / scores.weight.sum()
    return _gain(pairs, sign * signs, -sign * for_share)


def _gain(
    pairs: list[ScoredStudy], signs: np.ndarray, added: np.ndarray | float = 0.0
) -> Projection:
    total = added + np.einsum("ia,ai->i", signs, [pair.scores.total for pair in pairs])
    loading = np.einsum("ia,ai->i", signs, [pair.noise.loading for pair in pairs])
    scores = pairs[0].scores
    noise = pairs[0].noise
    study = pairs[0].study
    scores = replace(scores, total=total, within=loading**2 * study.spread)
    noise = replace(noise, loading=loading, arm=(loading > 0).astype(int))
    return Projection.of(scores, noise, np.ones((len(study), 1)))
