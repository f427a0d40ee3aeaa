"""A second study's verdict on each rule of the first."""

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes.analysis.findings import Findings
from cre_bayes.checks.verdict import ATTENTION, NOTE, PASSED, Verdict
from cre_bayes.formatting import with_interval
from cre_bayes.inference.estimates import Estimates
from cre_bayes.report import tables

Z = stats.norm.isf(0.025)
OUTCOMES = {
    PASSED: "replicated",
    ATTENTION: "did not replicate",
    NOTE: "did not replicate, though these rows cannot rule it out",
}


def places(found: Findings) -> dict[int, int]:
    """For each rule of the first study that was measured here, its place among those measured."""
    assert found.earlier is not None
    fitted = found.decomposition().rules
    return {i: fitted.index(at) for i, at in enumerate(found.earlier.places) if at in fitted}


def verdicts(found: Findings) -> list[Verdict]:
    if found.earlier is None:
        return []
    first, second = found.earlier.estimates, found.decomposition().estimates
    before = tables.on_scale(found, pd.DataFrame(first.columns("posterior", 0.95)))
    after, measured, listed = tables.summary(found, "posterior", 0.95, True), places(found), []
    first_margins = _margins_towards_zero(first)
    for i, label in enumerate(found.earlier.labels):
        if i not in measured:
            detail = f"The rule {label} could not be measured: too few rows here lie on one side."
            listed.append(Verdict("Replication", ATTENTION, detail))
            continue
        old, new = i + 2, measured[i] + 2
        gap = np.sign(first.value[old]) * (first.value[old] - second.value[new])
        margin = np.hypot(first_margins[old], Z * second.errors("posterior")[new])
        status = ATTENTION if gap > margin else NOTE
        if after["p_value"].iloc[new] < 0.05:
            status = PASSED if first.value[old] * second.value[new] > 0 else ATTENTION
        detail = (
            f"The rule {label} {OUTCOMES[status]}: its alpha was "
            f"{with_interval(before.iloc[old])} in the first study, and is "
            f"{with_interval(after.iloc[new])} here."
        )
        listed.append(Verdict("Replication", status, detail))
    return listed


def _margins_towards_zero(first: Estimates) -> np.ndarray:
    """An alpha that its own rows selected is too large, and only its limit allows for that."""
    if first.selection is None:
        return Z * first.errors("posterior")
    lower, upper = first.own_limits("posterior", 0.95)
    return np.where(first.value > 0, first.value - lower, upper - first.value)


def sentences(found: Findings) -> list[str]:
    count = sum(each.status == PASSED for each in verdicts(found))
    assert found.earlier is not None
    if not (total := len(found.earlier.labels)):
        return ["The first study reported no rule, so there is none to measure again."]
    return [f"Of the first study's {total} rule{'s' * (total > 1)}, {count} replicated."]
