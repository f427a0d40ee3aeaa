"""The contrast of two arms, from each one's comparison with the control that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.estimates import Estimates
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.rule import Rule, undecided


@dataclass(frozen=True)
class ArmLinks:
    """How one arm's estimates move with the others'.

    The groups are all the rows, and then the two sides of each named subgroup.
    """

    # Units × groups. It tells who is in each group, so it is kept only until the arms are linked.
    influence: np.ndarray | None
    correlation: np.ndarray | None  # arms × groups


def unlinked(scored: ScoredStudy, named: list[Rule]) -> ArmLinks | None:
    if not scored.study.about.arms:
        return None
    columns = [scored.project(np.ones((len(scored.study), 1))).hc3]
    for rule, mask in zip(named, scored.masks(named).T, strict=True):
        sides = np.column_stack([mask, ~mask & ~undecided(rule, scored.columns)])
        is_estimable = [scored.enough(side) for side in sides.T]
        columns.append(np.where(is_estimable, scored.project(sides).hc3, np.nan))
    influence = np.hstack(columns)
    return ArmLinks(influence / np.linalg.norm(influence, axis=0).clip(TINY), None)


def linked(influences: Sequence[np.ndarray]) -> list[ArmLinks]:
    correlations = np.einsum("aug,bug->abg", influences, influences)
    return [ArmLinks(None, each) for each in correlations]


def difference(first: Estimates, second: Estimates, correlation: float, level: float) -> np.ndarray:
    """Return the difference of two single estimates, its limits and its p-value."""
    one, other = (each.errors("sandwich")[0] for each in (first, second))
    error = np.sqrt(one**2 + other**2 - 2 * correlation * one * other).clip(TINY)
    value = first.value[0] - second.value[0]
    t = stats.t(min(first.dof[0], second.dof[0]))
    margin = t.ppf((1 + level) / 2) * error
    return np.array([value, value - margin, value + margin, 2 * t.sf(abs(value) / error)])
