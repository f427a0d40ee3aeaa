"""Groups of rows that lack something altogether, where chance would have given them some."""

from collections.abc import Iterator

import numpy as np

from cre_bayes._utils.numerics import SOLVED
from cre_bayes.data.study import Study
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.rule import Condition

BINS = 20
FALSE_ALARMS = 0.01  # over all the groups
LEAST_SHARE = 0.01  # of the rows: a smaller group cannot move an average by much


def groups_without(study: Study, seen: np.ndarray, chance: np.ndarray) -> Iterator[Condition]:
    """Yield the levels, and the ends of numbers, in which no cell is `seen`.

    `chance` is each row's of being so, if the covariates have no part in it.
    """
    units = study.count
    if study.clustered:  # a cluster whose rows are all alike is one trial
        size, some = (np.bincount(study.cluster, study.count * each) for each in (1, seen))
        units = units / np.where((some == 0) | (some == size), size, 1)[study.cluster]
    surprise = -np.log1p(-chance.clip(max=1 - SOLVED)) * units
    variables = study.about.variables
    groups = sum(len(each.levels) if each.levels else 3 for each in variables)
    critical = np.log(groups / FALSE_ALARMS)
    for j, (variable, values) in enumerate(zip(variables, study.x.T, strict=True)):
        if j == study.about.fixed_effect:
            continue
        axis = Axis.learn(variable, values, study.count, BINS)
        codes = axis.codes(values).astype(np.intp)
        width = len(axis.present)
        found, odds, rows = (np.bincount(codes, v, width) for v in (seen, surprise, study.count))
        for bins in _empty_sides(axis, found == 0, odds > critical):
            if odds[bins].sum() > critical and rows[bins].sum() >= LEAST_SHARE * study.rows:
                yield axis.condition(bins)


def _empty_sides(axis: Axis, empty: np.ndarray, clear: np.ndarray) -> list[np.ndarray]:
    if axis.variable.unordered:
        return [np.flatnonzero(empty & clear)]
    bins = np.flatnonzero(axis.present[:-1])
    ends = [order[np.logical_and.accumulate(empty[order])] for order in (bins, bins[::-1])]
    return [*ends, np.flatnonzero(empty[-1:]) + len(empty) - 1]


def described(study: Study, group: Condition) -> str:
    inside = group.holds(study.x[:, study.about.variables.index(group.variable)])
    return f"{group} ({study.count @ inside:,.0f} rows)"
