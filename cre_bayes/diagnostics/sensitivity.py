"""Bounds under the marginal sensitivity model (Tan 2006; Zhao, Small and Bhattacharya 2019).

A hidden confounder may multiply each row's odds of treatment by anything from 1/Λ to Λ. That
tilts the weight on the row's residual. True weights still balance the arms, so the tilts must
leave the total weight of each arm within each pattern of rules as it is (Dorn and Guo 2023). The
worst case then has a closed form: Λ on the residuals above a quantile, and 1/Λ on the others.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

from cre_bayes._utils.batching import batches
from cre_bayes._utils.numerics import ROUNDING, SOLVED
from cre_bayes.data.cells import first_of_each, group
from cre_bayes.data.study import BYSTANDER, Description
from cre_bayes.diagnostics.records import Records
from cre_bayes.inference.bootstrap import weigher
from cre_bayes.scores.formulas import ScoreFormula

REPLICATES = 1_000
NEWTON_STEPS = 12
POINTS = 8  # that stand for the residuals of a cell with a continuous outcome


class Residuals(NamedTuple):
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
    """Return, by row and Λ, the terms of the largest Σ (λ - 1) weight residual.

    The λ are constrained by Σ (λ - 1) weight = 0.

    They are the terms of the dual problem, so any reweighting of them is still a bound.
    """
    order = np.argsort(residual)
    reached = np.cumsum(weight[order])
    at = np.searchsorted(reached, reached[-1] * lambdas / (1 + lambdas)).clip(max=len(order) - 1)
    excess = residual[:, None] - residual[order[at]]
    return weight[:, None] * excess * np.where(excess > 0, lambdas - 1, 1 / lambdas - 1)


def bounds(
    records: Records,
    measured: np.ndarray,
    about: Description,
    lambdas: np.ndarray,
    seed: int,
    *,
    ratios: bool,
) -> Bounds:
    target = about.roles.target
    family = about.family
    stratum = group([measured, *records.masks.T])
    unit = records.cluster if records.cluster.max() >= 0 else None
    points = _points(records, family == "binary")
    blocks = [
        _block(
            records,
            target,
            lambdas,
            Residuals(*(each[stratum[points.cell] == k] for each in points)),
        )
        for k in range(stratum.max() + 1)
    ]
    weights = weigher(points.rows, None)
    rng = np.random.default_rng(seed)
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
    extremes = _ratio_extremes if ratios else _extremes
    found = extremes(np.vstack(sums), records.masks[first], measured[first])
    return Bounds(found[0], found[1:])


def _points(records: Records, binary: bool) -> Residuals:
    cells = np.arange(len(records.count))
    count = records.count
    if count.max() == 1:
        return Residuals(cells, count, np.zeros(len(cells)))
    if binary:
        shares = np.column_stack([records.outcome, 1 - records.outcome])
        shifts = [1, 0] - records.outcome[:, None]
    else:
        quantiles = stats.norm.ppf((np.arange(POINTS) + 0.5) / POINTS)
        shifts = np.outer(np.sqrt(records.spread / count), quantiles / quantiles.std())
        shares = np.where(count[:, None] > 1, 1 / POINTS, np.arange(POINTS) == 0)
    cell, which = np.nonzero(shares > ROUNDING)
    return Residuals(cell, count[cell] * shares[cell, which], shifts[cell, which])


def _block(records: Records, target: str, lambdas: np.ndarray, points: Residuals) -> np.ndarray:
    """Sum one stratum's weight, total and control's total, and each arm's bounds.

    An arm's bounds are the least and the most that it can add to the total.
    """
    cell = points.cell
    share = points.rows / records.count[points.cell]
    z = records.treatment[cell]
    e = records.propensity[cell]
    effect = records.effect[cell]
    weight, correction = ScoreFormula(target).terms(z, e)
    mass = records.mass[cell] * share
    residual = records.residual[cell] + points.shift
    weight = mass * np.where(z == BYSTANDER, 1, weight)
    correction *= np.where(z == BYSTANDER, 0, mass)
    if records.response is not None:
        correction *= records.response[cell]
    # The part of a row's weight that stands in for the other arms. For the treated's own effect,
    # their outcomes are simply observed.
    hidden = np.abs(correction) * (1 - z if target == "att" else np.abs(z - e))
    signed = np.sign(correction) * residual
    tilts = np.zeros((2, 2, len(cell), len(lambdas)))
    for own, arm in zip(tilts, (z == 0, z == 1), strict=True):
        if arm.any():
            own[0, arm] = -largest_tilt(-signed[arm], hidden[arm], lambdas)
            own[1, arm] = largest_tilt(signed[arm], hidden[arm], lambdas)
    untreated = records.outcome[cell] - records.residual[cell] - np.where(z == 1, effect, 0)
    control = weight * untreated - np.where(z == 0, correction * residual, 0)
    total = weight * effect + correction * residual
    return np.column_stack([weight, total, control, *tilts.reshape(4, len(cell), -1)])


def _by_unit(block: np.ndarray, unit: np.ndarray) -> np.ndarray:
    which = np.unique(unit, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(unit)), (which, np.arange(len(unit))))) @ block


def _loadings(weight: np.ndarray, masks: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return what multiplies each stratum's total, as replicates × strata × estimates."""
    design = np.column_stack([np.ones(len(masks)), masks]) * measured[:, None]
    alphas = (design @ np.linalg.inv(design.T * weight[:, None] @ design))[..., 1:]
    means = np.column_stack([np.ones(len(masks)), design[:, 1:]])
    means = means / (weight @ means)[:, None]
    return np.concatenate([means[..., :1], alphas, means[..., 1:]], axis=2)


def _extremes(sums: np.ndarray, masks: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return the least and the most that each estimate could be.

    Each estimate is linear in the strata's totals, so each stratum goes to one of its ends.
    """
    tilts = np.split(sums[..., 3:], 4, axis=2)
    loadings = _loadings(sums[..., 0], masks, measured)
    least, most = ((sums[..., 1:2] + tilts[end] + tilts[end + 2]).mT for end in (0, 1))
    up = loadings.clip(min=0)
    down = loadings.clip(max=0)
    return np.stack([least @ up + most @ down, most @ up + least @ down], axis=1)


def _ratio_extremes(sums: np.ndarray, masks: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Return the least and the most that each ratio could be.

    A stratum's ratio is largest with its treated total at its most, and its control's least.
    """
    tilts = np.split(sums[..., 3:], 4, axis=2)
    control = sums[..., 2:3]
    ends = np.array(
        [[control - tilts[end], control + sums[..., 1:2] + tilts[end + 2]] for end in (0, 1)]
    )
    ends = ends.swapaxes(-1, -2).clip(
        SOLVED * control.mean()
    )  # ends × arms × replicates × Λ × strata
    design = np.column_stack([np.ones(len(masks)), masks]) * measured[:, None]
    rising = _loadings(np.abs(control[:1, :, 0]) + ROUNDING, masks, measured)[0] >= 0
    means = [
        np.log(each[1] / each[0])
        for each in ends @ np.column_stack([np.ones(len(masks)), design[:, 1:]])
    ]
    found = []
    for end, own in enumerate(means):
        alphas = [
            _log_ratios(np.where(rising[:, j], ends[end], ends[1 - end]), design)[..., j, None]
            for j in range(1, design.shape[1])
        ]
        found.append(np.concatenate([own[..., :1], *alphas, own[..., 1:]], axis=-1))
    return np.stack(found, axis=1)


def _log_ratios(arms: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Solve many logistic regressions of the arm among the events at once, by Newton steps."""
    control, treated = arms
    fitted = np.zeros((*control.shape[:-1], design.shape[1]))
    events = control + treated
    for _ in range(NEWTON_STEPS):
        probability = special.expit(fitted @ design.T)
        gram = (
            design.T * (events * probability * (1 - probability) + ROUNDING)[..., None, :] @ design
        )
        step = np.linalg.solve(gram, ((treated - events * probability) @ design)[..., None])[..., 0]
        fitted += step / np.abs(step).max(axis=-1, keepdims=True).clip(1)
    return fitted


def intervals(found: Bounds, ordinary: np.ndarray, level: float) -> np.ndarray:
    """Return percentile limits, scaled to be the ordinary limits at the first Λ, which is 1.

    That carries over the posterior's spread and the small-sample corrections.
    """
    low = np.quantile(found.replicates[:, 0], (1 - level) / 2, axis=0)
    high = np.quantile(found.replicates[:, 1], (1 + level) / 2, axis=0)
    margins = np.array([low, high]) - found.point
    wanted = ordinary - found.point[:, 0]
    stretch = np.divide(wanted, margins[:, 0], out=np.ones_like(wanted), where=margins[:, 0] != 0)
    lower, upper = found.point + margins * stretch[:, None]
    return np.array([np.minimum.accumulate(lower), np.maximum.accumulate(upper)])


def tipping_points(lambdas: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the Λ at which each interval first holds 0; infinite if none of them does."""
    clear = np.maximum(limits[0], -limits[1]).T
    return np.array([np.exp(np.interp(0, -c, np.log(lambdas), right=np.inf)) for c in clear])
