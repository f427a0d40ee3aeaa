"""A treatment that was assigned to groups of rows, which the analysis counts one by one."""

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.data.cells import first_of_each, group
from cre_bayes.data.limits import MIN_CLUSTERS
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable

SURPRISE = 15  # minus the log of the probability that assigning one by one would look so


def assignment_notice(
    study: Study, variable: Variable, values: np.ndarray, assigned: np.ndarray, what: str
) -> str | None:
    """Say so, if each value of a covariate holds several clusters that were all assigned alike."""
    known = ~np.isnan(values)
    level = group([values[known]])
    arm = group([assigned[known]])
    if not known.any() or (arm[first_of_each(level)][level] != arm).any():
        return None
    levels = level.max() + 1
    if levels <= arm.max() + 1:  # the covariate only restates the assignment
        return None
    units = study.count[known]
    if study.clustered:
        units = np.zeros(len(level))
        units[first_of_each(group([level, study.cluster[known]]))] = 1
    sizes = np.bincount(level, units)
    shares = np.bincount(arm, units) / units.sum()
    alike = np.logaddexp.reduce(sizes[:, None] * np.log(shares.clip(1 / units.sum())), axis=1)
    if -alike[sizes > 1].sum() < SURPRISE or sizes.mean() < 2:
        return None
    if not variable.unordered and not _is_scattered(values[known], level, arm):
        return None
    problem = (
        f"The {what} is the same within each of the {levels:,} values of {variable.name!r}. If it "
        "was assigned to those groups, the intervals are too narrow"
    )
    if levels < MIN_CLUSTERS:
        return f"{problem}, and so few groups cannot give honest ones."
    return f"{problem}: pass " + option("cluster", variable.name) + "."


def _is_scattered(values: np.ndarray, level: np.ndarray, arm: np.ndarray) -> bool:
    """Say whether a number's values are codes for groups, and not a threshold for treatment."""
    first = first_of_each(level)
    in_order = arm[first][np.argsort(values[first])]
    return bool(np.count_nonzero(np.diff(in_order)) > arm.max() + 1)
