"""Groups that the instrument does not move, or moves the other way."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import TINY
from cre_bayes.designs.instrument.first_stage import WEAK
from cre_bayes.designs.instrument.scores import ScoredCompliers
from cre_bayes.inference.blind_spots import BlindSpot, Side, sides_of
from cre_bayes.rules.rule import holds

FALSE_ALARMS = 0.01  # over all the groups
FAR_FEWER = 0.25  # compliers than in the other rows, at the upper limit
FEWEST_ROWS = 50
MOST_GROUPS = 3


class Group(NamedTuple):
    """The instrument's effect on uptake in a group and in the rest, with their standard errors."""

    side: Side
    effect: float
    error: float
    other_effect: float
    other_error: float

    @property
    def shortfall(self) -> float:
        """The t statistic of the difference."""
        return (self.other_effect - self.effect) / np.hypot(self.error, self.other_error)

    @property
    def is_unmoved(self) -> bool:
        is_weak = self.effect < np.sqrt(WEAK) * self.error
        return is_weak and self.effect + 2 * self.error < FAR_FEWER * self.other_effect


def unmoved_groups(scored: ScoredCompliers) -> Iterator[BlindSpot]:
    remaining = np.ones(len(scored.study), bool)
    for _ in range(MOST_GROUPS):
        groups = list(_groups(scored, remaining))
        critical = stats.norm.isf(FALSE_ALARMS / max(len(groups), 1))
        unmoved = [each for each in groups if each.is_unmoved and each.shortfall > critical]
        if not unmoved:
            return
        opposed = [each for each in unmoved if each.effect < -critical * each.error]
        group = max(opposed if opposed else unmoved, key=lambda each: each.shortfall)
        yield _described(group, scored.sign, is_opposed=bool(opposed))
        remaining &= ~holds(group.side.rule, scored.columns)


def _groups(scored: ScoredCompliers, among: np.ndarray) -> Iterator[Group]:
    scores = scored.uptake.difference[0]
    weight = scores.weight * among
    total = scored.sign * scores.total * among
    values = [among, weight, total, weight**2, weight * total, total**2]
    inflation = _design_effect(weight, total, scores.cluster)
    for side in sides_of(scored.study, values):
        if min(side.inside[0], side.outside[0]) >= FEWEST_ROWS:
            yield Group(side, *_mean(side.inside, inflation), *_mean(side.outside, inflation))


def _mean(sums: np.ndarray, inflation: float) -> tuple[float, float]:
    rows, weight, total, weight_squares, products, squares = sums
    mean = total / max(weight, TINY)
    variance = (squares - 2 * mean * products + mean**2 * weight_squares) / max(weight**2, TINY)
    # Where nobody takes the treatment the scores hardly vary, but one more row might have.
    return mean, np.sqrt(inflation * max(variance, 0) + (2 / rows) ** 2)


def _design_effect(weight: np.ndarray, total: np.ndarray, cluster: np.ndarray | None) -> float:
    if cluster is None:
        return 1.0
    residual = total - weight * total.sum() / weight.sum()
    by_cluster = np.bincount(cluster, residual)
    return max(by_cluster @ by_cluster / max(residual @ residual, TINY), 1.0)


def _described(group: Group, sign: float, is_opposed: bool) -> BlindSpot:
    rule = group.side.rule
    figures = (
        f"the instrument changes uptake by {sign * group.effect:.2f} where {rule} "
        f"({group.side.inside[0]:,.0f} rows), and by {sign * group.other_effect:.2f} elsewhere"
    )
    reason = (
        f"A group has few compliers or none: {figures}. The study says nothing of the effect in it."
    )
    if is_opposed:
        reason = (
            f"The first stage changes sign: {figures}. That breaks monotonicity, so the estimate "
            "is no average of anyone's effects. Fit the two groups apart."
        )
    return BlindSpot(group.side.axis.variable, rule, reason, everywhere=is_opposed)
