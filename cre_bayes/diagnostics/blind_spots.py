"""Is there a group, or a modifier, of which the study can say nothing?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes.diagnostics.check import ATTENTION, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

SHOWN = 10


class BlindSpots(Check):
    name = "Not measured"

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        details = [spot.reason for spot in found.breakdown.blind_spots if spot.rule is not None]
        untested = [spot for spot in found.breakdown.blind_spots if spot.rule is None]
        if untested:
            details.append(untested[0].reason)
        if others := [str(spot.variable.name) for spot in untested[1:]]:
            listed = ", ".join(others[:SHOWN]) + (", ..." if others[SHOWN:] else "")
            details[-1] += f" Much the same holds for {listed}."
        for detail in details:
            yield Verdict(self.name, ATTENTION, detail, warning=detail)
