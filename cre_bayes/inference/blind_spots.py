"""Where a study cannot speak: a group without information, or a modifier that cannot be tested."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Rule, rule_of

BINS = 20


@dataclass(frozen=True)
class BlindSpot:
    variable: Variable
    rule: Rule | None  # the rows in which the effect cannot be measured, if it is a group
    reason: str
    everywhere: bool = False  # whether no row's interval can be trusted, nor a bound on the spread


class Side(NamedTuple):
    """One side of a split of the rows, with some sums over it and over the rest."""

    axis: Axis
    bins: np.ndarray
    inside: np.ndarray
    outside: np.ndarray

    @property
    def rule(self) -> Rule:
        return rule_of([self.axis.condition(self.bins)])


def sides_of(study: Study, values: list[np.ndarray]) -> Iterator[Side]:
    """Sum each of `values` over both sides of every plain split of every covariate."""
    for j, (variable, column) in enumerate(study.columns.items()):
        if j == study.about.fixed_effect or variable.name not in study.about.roles.covariates:
            continue
        axis = Axis.learn(variable, column, study.count, BINS)
        sums = axis.sums(column, values)
        present = np.flatnonzero(axis.present)
        for bins in axis.sides():
            others = np.setdiff1d(present, bins)
            inside = sums[:, bins].sum(axis=1)
            outside = sums[:, others].sum(axis=1)
            yield Side(axis, bins, inside, outside)
            if not variable.unordered or len(present) == 2:
                yield Side(axis, others, outside, inside)
