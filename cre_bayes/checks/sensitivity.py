"""Bounds under the marginal sensitivity model (Tan 2006; Zhao, Small and Bhattacharya 2019).

A hidden confounder may multiply each row's odds of treatment by anything from 1/Λ to Λ. That
tilts the weight on the row's residual. True weights still balance the arms, so the tilts must
leave the total weight of each arm within each pattern of rules as it is (Dorn and Guo 2023). The
worst case then has a closed form: Λ on the residuals above a quantile, and 1/Λ on the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, stats

from cre_bayes.checks.records import Records
from cre_bayes.data.cells import first_of_each, group
from cre_bayes.inference.bootstrap import weigher
from cre_bayes.inference.scorings import Scoring
from cre_bayes.learners.fitted import batches

REPLICATES = 1_000
POINTS = 8  # that stand for the residuals of a cell with a continuous outcome


class Points(NamedTuple):
    """Groups of rows with one residual each."""

    cell: np.ndarray
    rows: np.ndarray
    shift: np.ndarray  # from the cell's mean residual


@dataclass(frozen=True)
class Bounds:
    """Lower and upper × Λ × estimates: the ATE, the alphas, then the subgroup effects."""

    point: np.ndarray
    replicates: np.ndarray  # with the replicates first


def largest_tilt(residual: np.ndarray, weight: np.ndarray, lambdas: np.ndarray) -> np.ndarray:
    """Rows × Λ terms that add to the maximum of Σ (λ - 1) weight residual, if Σ (λ - 1) weight = 0.

    They are the terms of the dual problem, so any reweighting of them is still a bound.
    """
    order = np.argsort(residual)
    reached = np.cumsum(weight[order])
    at = np.searchsorted(reached, reached[-1] * lambdas / (1 + lambdas)).clip(max=len(order) - 1)
    excess = residual[:, None] - residual[order[at]]
    return weight[:, None] * excess * np.where(excess > 0, lambdas - 1, 1 / lambdas - 1)


def bounds(
    records: Records, measured: np.ndarray, target: str, family: str, lambdas: np.ndarray, seed: int
) -> Bounds:
    stratum = group([measured, *records.masks.T])
    unit = records.cluster if records.cluster.max() >= 0 else None
    points = _points(records, family == "binary")
    blocks = [
        _block(
            records, target, lambdas, Points(*(each[stratum[points.cell] == k] for each in points))
        )
        for k in range(stratum.max() + 1)
    ]
    weights, rng = weigher(points.rows, None), np.random.default_rng(seed)
    members = [np.flatnonzero(stratum[points.cell] == k) for k in range(len(blocks))]
    if unit is not None:
        blocks = [_by_unit(b, unit[points.cell[m]]) for b, m in zip(blocks, members, strict=True)]
        members = [np.unique(unit[points.cell[m]]) for m in members]
        weights = weigher(np.ones(unit.max() + 1), None)
    sums = [np.array([block.sum(axis=0) for block in blocks])[None]]
    for batch in batches(np.arange(REPLICATES), sum(map(len, members))):
        drawn = weights(rng, len(batch))
        sums.append(np.stack([drawn[:, m] @ b for m, b in zip(members, blocks, strict=True)], 1))
    first = first_of_each(stratum)
    found = np.array(
        [_extremes(each, records.masks[first], measured[first]) for each in np.vstack(sums)]
    )
    return Bounds(found[0], found[1:])


def _points(records: Records, binary: bool) -> Points:
    cells, count = np.arange(len(records.count)), records.count
    if count.max() == 1:
        return Points(cells, count, np.zeros(len(cells)))
    if binary:
        shares = np.column_stack([records.outcome, 1 - records.outcome])
        shifts = [1, 0] - records.outcome[:, None]
    else:
        quantiles = stats.norm.ppf((np.arange(POINTS) + 0.5) / POINTS)
        shifts = np.outer(np.sqrt(records.spread / count), quantiles / quantiles.std())
        shares = np.where(count[:, None] > 1, 1 / POINTS, np.arange(POINTS) == 0)
    cell, which = np.nonzero(shares > 1e-12)
    return Points(cell, count[cell] * shares[cell, which], shifts[cell, which])


def _block(records: Records, target: str, lambdas: np.ndarray, points: Points) -> np.ndarray:
    """For one stratum's points: weight, total, and the least and most that can be added to it."""
    cell, share = points.cell, points.rows / records.count[points.cell]
    z, e = records.treatment[cell], records.propensity[cell]
    correction = records.mass[cell] * share * Scoring(target).terms(z, e)[1]
    # The part of a row's weight that stands in for the other arm. For the treated's own effect,
    # their outcomes are simply observed.
    hidden = np.abs(correction) * (1 - z if target == "att" else np.abs(z - e))
    signed = np.sign(correction) * (records.residual[cell] + points.shift)
    tilts = np.zeros((2, len(cell), len(lambdas)))
    for arm in (z == value for value in np.unique(z)):
        tilts[0, arm] = -largest_tilt(-signed[arm], hidden[arm], lambdas)
        tilts[1, arm] = largest_tilt(signed[arm], hidden[arm], lambdas)
    total = records.total[cell] * share + correction * points.shift
    return np.column_stack([records.weight[cell] * share, total, *tilts])


def _by_unit(block: np.ndarray, unit: np.ndarray) -> np.ndarray:
    which = np.unique(unit, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(unit)), (which, np.arange(len(unit))))) @ block


def _extremes(sums: np.ndarray, masks: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Each estimate is linear in the strata's totals, so each stratum goes to one of its ends."""
    weight, total, (least, most) = sums[:, 0], sums[:, 1], np.split(sums[:, 2:], 2, axis=1)
    design = (np.column_stack([np.ones(len(masks)), masks]) * measured[:, None]).T
    alphas = np.linalg.solve(design * weight @ design.T, design)[1:]
    means = design[1:] / (design[1:] @ weight)[:, None]
    loadings = np.vstack([np.full(len(weight), 1 / weight.sum()), alphas, means]).T
    up, down = loadings.clip(min=0), loadings.clip(max=0)
    return total @ loadings + np.array([least.T @ up + most.T @ down, most.T @ up + least.T @ down])


def intervals(found: Bounds, ordinary: np.ndarray, level: float) -> np.ndarray:
    """Percentile limits, scaled to be the ordinary limits at the first Λ, which is 1.

    That carries over the posterior's spread and the small-sample corrections.
    """
    low = np.quantile(found.replicates[:, 0], (1 - level) / 2, axis=0)
    high = np.quantile(found.replicates[:, 1], (1 + level) / 2, axis=0)
    margins, wanted = np.array([low, high]) - found.point, ordinary - found.point[:, 0]
    stretch = np.divide(wanted, margins[:, 0], out=np.ones_like(wanted), where=margins[:, 0] != 0)
    lower, upper = found.point + margins * stretch[:, None]
    return np.array([np.minimum.accumulate(lower), np.maximum.accumulate(upper)])


def tipping_points(lambdas: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The Λ at which each interval first holds 0; infinite if none of them does."""
    clear = np.maximum(limits[0], -limits[1]).T
    return np.array([np.exp(np.interp(0, -c, np.log(lambdas), right=np.inf)) for c in clear])
