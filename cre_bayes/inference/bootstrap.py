"""The posterior-propagated bootstrap: each replicate has Dirichlet weights and a posterior draw.

The outcome model's error reaches an estimate in two ways. Held-out residuals contain it, so the
bootstrap allows for what chance imbalance would make of it. The draws show what the actual
imbalance makes of it. Adding both would count it twice, so the draws' part replaces the other.

Only sums over the design's distinct rows are kept. They give the fit on any subset of its columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from cre_bayes._utils.batching import batches
from cre_bayes._utils.numerics import TINY
from cre_bayes._utils.parallel import Runner, spawn
from cre_bayes.data.cells import first_of_each, group
from cre_bayes.inference.sandwich import within_strata
from cre_bayes.inference.scored_study import ScoredStudy

MIN_REPLICATES = 2_000  # with fewer draws than this, each is used several times
SEED = 0  # fixed, so that intervals and p-values are a function of the scores
SHARES = 16  # pieces of work, each with a stream of its own
MOST_UNITS = 8_192  # beyond so many rows, they are reweighted in random groups
MOST_REPLACED = 0.5  # of the bootstrap's variance, which is mostly the outcomes' noise


@dataclass(frozen=True)
class Replicates:
    """Sums by pattern. The last two axes of each are replicates × patterns."""

    patterns: np.ndarray  # the design's distinct rows
    weight: np.ndarray
    # Versions × `ScoredStudy.sums`. The first is reweighted. With a posterior, the second adds
    # the draw's departure from the mean, and the third only what reweighting changes of that.
    sums: np.ndarray
    strata: np.ndarray | None  # each pattern's, if rules are compared within some

    @property
    def population(self) -> np.ndarray:
        """The replicates of `ScoredStudy.population`, which is the second sum if there are two."""
        return self.sums[0, 1] if self.sums.shape[1] > 1 else self.weight

    def solve(self, scored: ScoredStudy, design: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Return each replicate's coefficients, for a design with a row for each pattern."""
        sums = self.sums
        if self.strata is not None:
            weight = self.weight.mean(axis=0)
            total = sums[0, 0].mean(axis=0)
            design, excess = within_strata(design, self.strata, weight, total)
            sums = sums - excess * self.weight
        return counted_once([scored.solve(design, self.weight, each, near) for each in sums])


def counted_once(versions: Sequence[np.ndarray]) -> np.ndarray:
    """Return the replicates to report, from those in each version of `Replicates.sums`."""
    if len(versions) == 1:
        return versions[0]
    reweighted, drawn, by_chance = versions
    replaced = (by_chance - reweighted).var(axis=0) / reweighted.var(axis=0).clip(TINY)
    shrink = 1 - np.sqrt(1 - replaced.clip(max=MOST_REPLACED))
    return drawn - shrink * (reweighted - reweighted.mean(axis=0))


@dataclass(frozen=True)
class RawSums:
    """The design's products with each draw of the effect, with no correction and no weights."""

    cross: np.ndarray  # draws × columns
    gram: np.ndarray


def weigher(count: np.ndarray, cluster: np.ndarray | None) -> Callable[..., np.ndarray]:
    """Make a function that draws unnormalised Dirichlet weights, averaged over a cell's rows."""
    if cluster is not None:
        labels, unit = np.unique(cluster, return_inverse=True)
        return lambda rng, size: rng.standard_exponential((size, len(labels)))[:, unit]
    if (count == 1).all():
        return lambda rng, size: rng.standard_exponential((size, len(count)))
    return lambda rng, size: rng.standard_gamma(count, (size, len(count))) / count


def membership(groups: np.ndarray) -> sparse.csr_array:
    """Return which group each cell is in, as groups × cells."""
    return sparse.csr_array((np.ones(len(groups)), (groups, np.arange(len(groups)))))


def replicate(
    scored: ScoredStudy, designs: Sequence[np.ndarray], size: int, seed: int, runner: Runner
) -> tuple[list[Replicates], RawSums | None]:
    """Return at least `size` replicates for each design, and the first design's raw sums.

    Replicate r has draw r, starting again when draws run out. The seed alone sets the weights.
    """
    strata = scored.strata
    draws = scored.draw_count if scored.draw_count else size
    groups = [group(design.T if strata is None else [*design.T, strata]) for design in designs]
    patterns = [d[first_of_each(g)].astype(float) for d, g in zip(designs, groups, strict=True)]
    shares = zip(np.array_split(np.arange(draws), SHARES), spawn(seed, SHARES), strict=True)
    work = [(own, -(-size // draws), stream) for own, stream in shares if len(own)]
    task = partial(_share, scored, Pieces.of(scored, groups))
    sums = np.concatenate(runner.local().map(task, work, "Bootstrap"), axis=2)
    sums = sums.reshape(len(sums), -1, sums.shape[-1])
    by_design = np.split(sums, np.cumsum([len(each) for each in patterns])[:-1], axis=2)
    found = [
        Replicates(
            own,
            each[0],
            each[2:].reshape(-1, len(scored.sums), *each.shape[1:]),
            None if strata is None else strata[first_of_each(cells)],
        )
        for own, each, cells in zip(patterns, by_design, groups, strict=True)
    ]
    gram = patterns[0].T * np.bincount(groups[0], scored.study.mass) @ patterns[0]
    return found, RawSums(
        by_design[0][1, :draws] @ patterns[0], gram
    ) if scored.draw_count else None


@dataclass(frozen=True)
class Pieces:
    """Cells that share a weight and all their patterns, and so are summed before reweighting."""

    cells: sparse.csr_array | None  # pieces × cells, unless each cell is a piece
    patterns: sparse.csr_array  # all the designs' patterns × pieces
    weights: Callable[..., np.ndarray]

    @classmethod
    def of(cls, scored: ScoredStudy, groups: list[np.ndarray]) -> "Pieces":
        scores = scored.difference[0]
        unit = scores.cluster
        count = scores.count
        if unit is None and len(count) > 2 * MOST_UNITS and count.max() == 1:
            unit = np.random.default_rng(0).permutation(len(count)) % MOST_UNITS
        piece = np.arange(len(count)) if unit is None else group([unit, *groups])
        first = first_of_each(piece)
        return cls(
            None if unit is None else membership(piece),
            sparse.vstack([membership(each[first]) for each in groups], "csr"),
            weigher(count, None if unit is None else unit[first]),
        )

    def by_piece(self, values: np.ndarray) -> np.ndarray:
        return values if self.cells is None else _summed(self.cells, values)

    def by_pattern(self, values: np.ndarray) -> np.ndarray:
        return _summed(self.patterns, values)


def _summed(members: sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Sum values by group, along their last axis."""
    return (members @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], -1)


def _share(scored: ScoredStudy, pieces: Pieces, work: tuple[np.ndarray, int, int]) -> np.ndarray:
    """Sum the weight, the raw effect and each version of the totals.

    The result's last axes are repeats, draws and patterns.
    """
    draws, repeats, seed = work
    scores = scored.difference[0]
    mass = scored.study.mass
    rng = np.random.default_rng(seed)
    means = np.array(scored.sums)[:, None]
    size = pieces.by_piece(scores.weight)
    mean = pieces.by_piece(means)
    # Weights that differ inside a cell add noise to its total, which is close to normal.
    spread = np.sqrt(scores.within) if scores.cluster is None and scores.within.any() else None
    signs = np.array([np.ones(len(mass)), np.where(scored.study.treatment == 0, -1.0, 0)])[
        : len(means), None
    ]
    found = []
    for batch in batches(draws, len(mass) if scored.draw_count else len(size)):
        raw = np.zeros((1, len(batch), pieces.patterns.shape[0]))
        moved = None
        if scored.draw_count:
            effect, totals = scored.at(batch)
            raw = pieces.by_pattern(pieces.by_piece(mass * effect[None]))
            shift = pieces.by_pattern(moved := pieces.by_piece(np.array(totals)) - mean)
        again = []
        for _ in range(repeats):
            weight = pieces.weights(rng, len(batch))
            noise = 0.0 if spread is None else signs * spread * rng.standard_normal(weight.shape)
            versions = [pieces.by_pattern(weight * mean + noise)]
            if moved is not None:
                versions += [
                    versions[0] + shift,
                    versions[0] + pieces.by_pattern(weight * moved) - shift,
                ]
            again.append(np.concatenate([pieces.by_pattern(weight[None] * size), raw, *versions]))
        found.append(np.stack(again, axis=1))
    return np.concatenate(found, axis=2)
