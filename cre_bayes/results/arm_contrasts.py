"""Any two arms of `fit_arms`, compared overall and in the subgroups that were named."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import require_choice, require_recent
from cre_bayes._utils.formatting import LIMITS, ordered_index
from cre_bayes.data.variables import label
from cre_bayes.inference import between_arms
from cre_bayes.inference.estimates import Estimates, check_interval
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Findings


def with_links(arms: dict[Any, Findings]) -> dict[Any, Findings]:
    """Turn each arm's influences into correlations, which hold nothing of any one row."""
    influences: list[Any] = [found.links and found.links.influence for found in arms.values()]
    if any(each is None for each in influences):
        return arms
    links = dict(zip(arms, between_arms.linked(influences), strict=True))
    return {arm: replace(found, links=links[arm]) for arm, found in arms.items()}


def contrast(arms: list[Findings], first: Any, second: Any, level: float) -> pd.DataFrame:
    check_interval("posterior", level)
    if not arms[0].about.arms:
        raise ValueError("`contrast` is for the arms of `fit_arms`, and not for `fit_by`.")
    names = [arms[0].about.arms[0], *(found.about.arms[1] for found in arms)]
    require_choice("first", label(first), names)
    require_choice("second", label(second), [name for name in names if name != label(first)])
    one, other = (names.index(label(arm)) - 1 for arm in (first, second))  # the control is -1

    groups = _groups(arms[0])
    if min(one, other) < 0:
        own = arms[max(one, other)]
        rows = [_against_control(_estimate(own, g), level, one < 0) for g in groups.values()]
    else:
        links = require_recent(arms[one].links, "contrasts of two arms")
        correlation = require_recent(links.correlation, "contrasts of two arms")[other]
        rows = [
            between_arms.difference(
                _estimate(arms[one], g), _estimate(arms[other], g), correlation[g], level
            )
            for g in groups.values()
        ]
    index = ordered_index(list(groups), ["variable", "level"])
    return arms[0].shown_table(pd.DataFrame(rows, index, [*LIMITS, "p_value"]))


def _groups(found: Findings) -> dict[tuple, int]:
    """Number the table's rows as `ArmLinks` does."""
    groups: dict[tuple, int] = {(view_of(found).everyone, ""): 0}
    for i, each in enumerate(found.inference.prespecified):
        if each.level is not None:
            groups[each.variable, each.level] = 1 + 2 * i
        elif each.sides is not None:
            groups |= {(each.text, "Yes"): 1 + 2 * i, (each.text, "No"): 2 + 2 * i}
    return groups


def _estimate(found: Findings, group: int) -> Estimates:
    if not group:
        return found.decomposition().estimates.only(0)
    subgroup, side = divmod(group - 1, 2)
    sides = found.inference.prespecified[subgroup].sides
    assert sides is not None
    return sides.only(side)


def _against_control(own: Estimates, level: float, is_reversed: bool) -> np.ndarray:
    """Return the numbers that the arm's own result shows."""
    if np.isnan(own.value[0]):
        return np.full(4, np.nan)
    value, lower, upper = np.r_[own.value, own.own_limits("posterior", level)[:, 0]]
    effect = [-value, -upper, -lower] if is_reversed else [value, lower, upper]
    return np.r_[effect, own.p_values("posterior")]
