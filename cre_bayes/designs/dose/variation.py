"""Does the dose vary enough among rows that are alike?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes._utils.exceptions import OverlapWarning, option
from cre_bayes.designs.dose.response import DoseResponse
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

LEAST_VARIATION = 0.1  # of the dose's variance, left by the covariates
LEAST_EFFECTIVE = 0.03  # of the rows


class DoseVariation(Check):
    name = "Dose variation"
    category = OverlapWarning

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        doses = DoseResponse.of(found)
        if problem := _problem(doses):
            yield Verdict(self.name, ATTENTION, problem, warning=problem)
        else:
            left = f"The covariates leave {doses.variation:.0%} of the dose's variance unexplained."
            yield Verdict(self.name, PASSED, left)


def _problem(doses: DoseResponse) -> str | None:
    if doses.variation < LEAST_VARIATION:
        return (
            f"The covariates all but determine the dose: {doses.variation:.1%} of its variance "
            "is left. Small errors of adjustment can then dominate the slope. Check that "
            "nothing in " + option("covariates") + " follows from the dose."
        )
    if doses.effective < LEAST_EFFECTIVE:
        return (
            f"A few unusual doses carry the slope, with the worth of {doses.effective:.1%} of "
            "the rows. Check them, or use the dose's logarithm."
        )
    return None
