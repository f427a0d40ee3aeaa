"""Weighted least squares on cells, with each independent unit's influence on the estimates."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cre_bayes._utils.numerics import SOLVED, TINY


@dataclass(frozen=True)
class Scores:
    weight: np.ndarray
    total: np.ndarray
    within: np.ndarray  # the sum of squares of the rows' totals about their cell's mean
    count: np.ndarray
    cluster: np.ndarray | None

    def take(self, cells: np.ndarray) -> "Scores":
        return Scores(*(None if each is None else each[cells] for each in vars(self).values()))  # type: ignore[arg-type]


class Regression(NamedTuple):
    coefficients: np.ndarray
    # Units × coefficients, whose cross-product is the sandwich. A unit is a row or a cluster; a
    # cell is two, one for its mean and one for its spread. Regressions on the same cells have the
    # same units, so their influences add.
    hc0: np.ndarray
    hc3: np.ndarray
    pull: np.ndarray  # cells × coefficients: each is Σ pull × total


def least_squares(scores: Scores, design: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the coefficients alone, with the design's weighted Gram matrix and its inverse."""
    gram = design.T @ (design * scores.weight[:, None])
    bread = np.linalg.pinv(gram, hermitian=True)
    return bread @ (design.T @ scores.total), gram, bread


def regress(scores: Scores, design: np.ndarray) -> Regression:
    """Fit weighted least squares. Cells whose row of `design` is all zero take no part."""
    design = np.asfortranarray(design)  # every step below then runs along whole columns
    coefficients, gram, bread = least_squares(scores, design)
    residual = scores.total - scores.weight * (design @ coefficients)
    pull = (bread @ design.T).T
    if scores.cluster is not None:
        return Regression(coefficients, *_by_cluster(scores, design, residual, gram, bread), pull)
    kept = 1 - scores.weight / scores.count * np.einsum("ij,ij->i", pull, design)
    influence = pull * (residual / np.sqrt(scores.count))[:, None]
    if scores.count.max() > 1:
        influence = np.vstack([influence, pull * np.sqrt(scores.within)[:, None]])
        kept = np.tile(kept, 2)
    return Regression(coefficients, influence, influence / np.maximum(kept, 1e-8)[:, None], pull)


def _by_cluster(
    scores: Scores, design: np.ndarray, residual: np.ndarray, gram: np.ndarray, bread: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each cluster's influence as in CR0; and as in CR3, which leaves the cluster out."""
    cells = len(design)
    members = sparse.csr_array((np.ones(cells), (scores.cluster, np.arange(cells))))
    sums = members @ (design * residual[:, None])
    own = np.stack([members @ (design * (scores.weight * x)[:, None]) for x in design.T], axis=1)
    without = np.linalg.pinv(gram - own, rcond=1e-10, hermitian=True)
    return sums @ bread, np.einsum("gij,gj->gi", without, sums)


def within_strata(
    design: np.ndarray, strata: np.ndarray, weight: np.ndarray, total: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take the strata's effects out of a regression, and keep their mean (Frisch and Waugh 1933).

    Return the new design, and how far each cell's stratum exceeds that mean. If the design is
    constant there is nothing to compare, and the strata's differences are part of its error.
    """
    design = np.asarray(design, float)
    used = design.any(axis=1)
    if not used.any() or not np.ptp(design[used], axis=0).any():
        return design, np.zeros(len(design))
    sizes = np.bincount(strata, weight * used)
    sums = np.array([np.bincount(strata, each * used) for each in (*(design.T * weight), total)])
    excess = sums / sizes.clip(TINY) - (sums @ (sizes > 0) / sizes.sum())[:, None]
    excess = np.where(used, np.where(sizes > 0, excess, 0)[:, strata], 0)
    return design - excess[:-1].T, excess[-1]


def within_sites(design: np.ndarray, site: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Take the sites' means out of a design, but for the columns that only describe sites."""
    inner = within_strata(design, site, weight, weight)[0]
    used = weight * design.any(axis=1)

    def squares(columns: np.ndarray) -> np.ndarray:
        return used @ (columns - used @ columns / max(used.sum(), TINY)) ** 2

    return np.where(squares(inner) > SOLVED * squares(design), inner, design)


def standard_errors(influence: np.ndarray) -> np.ndarray:
    return np.sqrt((influence**2).sum(axis=0))


def degrees_of_freedom(scores: Scores, among: np.ndarray | bool = True) -> float:
    if scores.cluster is None:
        return np.inf
    counted = ((scores.weight != 0) | (scores.total != 0)) & among
    return len(np.unique(scores.cluster[counted])) - 1.0
