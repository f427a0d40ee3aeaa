"""The posterior-propagated bootstrap: each corrected draw gets its own Dirichlet weights.

Only each replicate's sums are kept. They give the fit on any subset of the rules.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from cre_bayes.data.cells import first_of_each, group
from cre_bayes.inference.scores import Half
from cre_bayes.learners.fitted import batches, spaced
from cre_bayes.parallel import Runner, spawn

MIN_REPLICATES = 2_000  # with fewer draws than this, each is used several times
SHARES = 16  # pieces of work, each with a stream of its own


@dataclass(frozen=True)
class Moments:
    """Sums over one half. Column 0 of the design is the constant."""

    gram: np.ndarray  # replicates × columns × columns
    cross: np.ndarray  # replicates × columns
    raw: np.ndarray  # the same for each draw of the effect, with no correction and no weights
    raw_gram: np.ndarray


def weigher(count: np.ndarray, cluster: np.ndarray | None) -> Callable[..., np.ndarray]:
    """Draws rows of unnormalised Dirichlet weights: for a cell, the mean of its rows'."""
    if cluster is not None:
        labels, unit = np.unique(cluster, return_inverse=True)
        return lambda rng, size: rng.standard_exponential((size, len(labels)))[:, unit]
    if (count == 1).all():
        return lambda rng, size: rng.standard_exponential((size, len(count)))
    return lambda rng, size: rng.standard_gamma(count, (size, len(count))) / count


def replicate(half: Half, design: np.ndarray, size: int, seed: int, runner: Runner) -> Moments:
    """At least `size` replicates. Replicate r has draw r, starting again when draws run out."""
    pattern, draws = group(design.T), half.draw_count
    distinct = design[first_of_each(pattern)].astype(float)
    size = draws * -(-size // draws)
    shares = np.array_split(np.arange(size) % draws, SHARES)
    task = partial(_share, half, pattern, distinct)
    parts = runner.local().map(task, zip(shares, spawn(seed, SHARES), strict=True), "Bootstrap")
    gram, cross, raw = (np.concatenate(part) for part in zip(*parts, strict=True))
    raw_gram = distinct.T * np.bincount(pattern, half.study.mass) @ distinct
    return Moments(gram, cross, raw[:draws], raw_gram)


def thinned(moments: Moments, size: int) -> Moments:
    keep = spaced(len(moments.gram), size)
    return Moments(moments.gram[keep], moments.cross[keep], moments.raw, moments.raw_gram)


def _share(
    half: Half, pattern: np.ndarray, distinct: np.ndarray, work: tuple[np.ndarray, int]
) -> list[np.ndarray]:
    scores, mass, rng = half.scores, half.study.mass, np.random.default_rng(work[1])
    weights, sums = weigher(scores.count, scores.cluster), []
    members = sparse.csr_array((np.ones(len(pattern)), (pattern, np.arange(len(pattern)))))
    # Weights that differ inside a cell add noise to its total, which is close to normal.
    spread = np.sqrt(scores.within) if scores.cluster is None and scores.within.any() else None
    for draws in batches(work[0], len(pattern)):
        (effect, total), weight = half.at(draws), weights(rng, len(draws))
        total = weight * total
        if spread is not None:
            total += spread * rng.standard_normal(total.shape)
        values = (weight * scores.weight, total, mass * effect)
        sums.append([(members @ each.T).T for each in values])
    sizes, totals, raw = np.concatenate(sums, axis=1)
    gram = np.array([distinct.T * size @ distinct for size in sizes])
    return [gram, totals @ distinct, raw @ distinct]
