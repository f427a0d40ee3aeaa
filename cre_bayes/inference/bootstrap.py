"""The posterior-propagated bootstrap: each corrected draw gets its own Dirichlet weights.

Only each replicate's sums over the design's distinct rows are kept. They give the fit on any subset
of its columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from cre_bayes.data.cells import first_of_each, group
from cre_bayes.inference import ratios
from cre_bayes.inference.scores import Half
from cre_bayes.learners.fitted import batches, spaced
from cre_bayes.parallel import Runner, spawn

MIN_REPLICATES = 2_000  # with fewer draws than this, each is used several times
SHARES = 16  # pieces of work, each with a stream of its own


@dataclass(frozen=True)
class Replicates:
    """The scores of the difference, summed by pattern; each replicates × patterns."""

    patterns: np.ndarray  # the design's distinct rows. Column 0 is the constant
    weight: np.ndarray
    total: np.ndarray
    control: np.ndarray | None  # the control arm's score, for ratios

    @classmethod
    def join(cls, parts: Sequence["Replicates"]) -> "Replicates":
        patterns, *sums = zip(*(vars(part).values() for part in parts), strict=True)
        joined = (None if each[0] is None else np.hstack(each) for each in sums)
        return cls(np.vstack(patterns), *joined)  # type: ignore[arg-type]

    def thinned(self, size: int) -> "Replicates":
        keep = spaced(len(self.weight), size)
        control = None if self.control is None else self.control[keep]
        return replace(self, weight=self.weight[keep], total=self.total[keep], control=control)

    def solve(self, design: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Return each replicate's coefficients; for ratios, by one Newton step from `near`."""
        weight, total, size = self.weight, self.total, design.shape[1]
        if self.control is not None:
            fitted = design @ near
            weight = ratios.slope(self.control.mean(axis=0), total.mean(axis=0), fitted)[None]
            total = weight * fitted + ratios.residual(self.control, total, fitted)
        products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        gram = (weight @ products).reshape(-1, size, size)
        return np.linalg.solve(gram, (total @ design)[..., None])[..., 0]


@dataclass(frozen=True)
class RawSums:
    """The design's products with each draw of the effect, with no correction and no weights."""

    cross: np.ndarray  # draws × columns
    gram: np.ndarray


def weigher(count: np.ndarray, cluster: np.ndarray | None) -> Callable[..., np.ndarray]:
    """Draws rows of unnormalised Dirichlet weights: for a cell, the mean of its rows'."""
    if cluster is not None:
        labels, unit = np.unique(cluster, return_inverse=True)
        return lambda rng, size: rng.standard_exponential((size, len(labels)))[:, unit]
    if (count == 1).all():
        return lambda rng, size: rng.standard_exponential((size, len(count)))
    return lambda rng, size: rng.standard_gamma(count, (size, len(count))) / count


def membership(groups: np.ndarray) -> sparse.csr_array:
    """Groups × cells."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def replicate(
    half: Half, designs: Sequence[np.ndarray], size: int, seed: int, runner: Runner
) -> tuple[list[Replicates], RawSums]:
    """Return at least `size` replicates for each design, and the first design's raw sums.

    Replicate r has draw r, starting again when draws run out. The seed alone sets the weights.
    """
    groups, draws = [group(design.T) for design in designs], half.draw_count
    patterns = [d[first_of_each(g)].astype(float) for d, g in zip(designs, groups, strict=True)]
    shares = np.array_split(np.arange(draws * -(-size // draws)) % draws, SHARES)
    task = partial(_share, half, sparse.vstack([membership(each) for each in groups], "csr"))
    parts = runner.local().map(task, zip(shares, spawn(seed, SHARES), strict=True), "Bootstrap")
    ends = np.cumsum([len(each) for each in patterns])[:-1]
    sums = np.split(np.concatenate(parts, axis=1), ends, axis=2)
    found = [
        Replicates(own, each[1], each[2], each[3] if len(each) > 3 else None)
        for own, each in zip(patterns, sums, strict=True)
    ]
    gram = patterns[0].T * np.bincount(groups[0], half.study.mass) @ patterns[0]
    return found, RawSums(sums[0][0, :draws] @ patterns[0], gram)


def _share(half: Half, members: sparse.csr_array, work: tuple[np.ndarray, int]) -> np.ndarray:
    """Sum the raw effect, the weight, the total and any control score, by replicate and pattern."""
    scores, mass, rng = half.difference[0], half.study.mass, np.random.default_rng(work[1])
    weights, sums = weigher(scores.count, scores.cluster), []
    # Weights that differ inside a cell add noise to its total, which is close to normal.
    spread = np.sqrt(scores.within) if scores.cluster is None and scores.within.any() else None
    for draws in batches(work[0], len(mass)):
        (effect, total, control), weight = half.at(draws), weights(rng, len(draws))
        noise = 0.0 if spread is None else spread * rng.standard_normal(weight.shape)
        values = [mass * effect, weight * scores.weight, weight * total + noise]
        if control is not None:
            values.append(weight * control - noise * (half.study.treatment == 0))
        sums.append([(members @ each.T).T for each in values])
    return np.concatenate(sums, axis=1)
