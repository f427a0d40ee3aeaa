"""A second study's verdict on each rule of the first."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes._utils.formatting import with_interval
from cre_bayes.diagnostics.check import ATTENTION, NOTE, PASSED, Check, Verdict
from cre_bayes.inference.estimates import Estimates

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

Z = stats.norm.isf(0.025)
NO_FINDING = 0.1  # two-sided, since the split tests one side at 5%
OUTCOMES = {
    PASSED: "replicated",
    ATTENTION: "did not replicate",
    NOTE: "did not replicate, though these rows cannot rule it out",
}


@dataclass(frozen=True)
class Earlier:
    """What a first study reported."""

    labels: list[str]
    places: list[int]  # of each among the rules that the second study tried; -1 if it could not
    rows: int
    estimates: Estimates  # the ATE, the baseline, then the alphas
    sides: list[Estimates]  # the effects inside the rules, and outside them


class Replication(Check):
    name = "Replication"

    def applies(self, found: Findings) -> bool:
        return found.earlier is not None

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        assert found.earlier is not None
        measured_at = places(found)
        for i, label in enumerate(found.earlier.labels):
            if i in measured_at:  # the alphas follow the overall effect and the baseline
                yield self._compare(found, label, i + 2, measured_at[i] + 2)
            else:
                detail = (
                    f"The rule {label} could not be measured: too few rows here lie on one side."
                )
                yield Verdict(self.name, ATTENTION, detail)

    def _compare(self, found: Findings, label: str, old: int, new: int) -> Verdict:
        """Judge one alpha, given its positions among the two studies' estimates."""
        assert found.earlier is not None
        first = found.earlier.estimates
        second = found.decomposition().estimates
        before, after = (
            found.scale.shown_table(pd.DataFrame(each.columns("posterior", 0.95))).iloc[position]
            for each, position in ((first, old), (second, new))
        )
        if after["p_value"] < 0.05:
            status = PASSED if first.value[old] * second.value[new] > 0 else ATTENTION
        else:
            gap = np.sign(first.value[old]) * (first.value[old] - second.value[new])
            margin = np.hypot(_margins_towards_zero(first)[old], Z * after["std_error"])
            status = ATTENTION if gap > margin else NOTE
        outcome = OUTCOMES[status]
        if before["p_value"] > NO_FINDING:  # as a rule that was fixed beforehand may be
            status, outcome = NOTE, "had no clear difference to replicate"
        detail = (
            f"The rule {label} {outcome}: its alpha was {with_interval(before)} in the "
            f"first study, and is {with_interval(after)} here."
        )
        return Verdict(self.name, status, detail)


def places(found: Findings) -> dict[int, int]:
    """Map each rule of the first study that was measured here to its place among those measured."""
    assert found.earlier is not None
    fitted = found.decomposition().rules
    return {i: fitted.index(at) for i, at in enumerate(found.earlier.places) if at in fitted}


def _margins_towards_zero(first: Estimates) -> np.ndarray:
    """Return how far each estimate's interval reaches towards zero.

    An alpha that its own rows selected is too large, and only its limit allows for that.
    """
    if first.selection is None:
        return Z * first.errors("posterior")
    lower, upper = first.own_limits("posterior", 0.95)
    return np.where(first.value > 0, first.value - lower, upper - first.value)
