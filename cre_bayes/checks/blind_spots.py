"""Is there a group, or a modifier, of which the study can say nothing?"""

from collections.abc import Iterator

from cre_bayes.account import ATTENTION, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.findings import Findings

SHOWN = 10


class BlindSpots(Check):
    name = "Not measured"

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        details = [spot.reason for spot in found.blind_spots if spot.rule is not None]
        untested = [spot for spot in found.blind_spots if spot.rule is None]
        if untested:
            details.append(untested[0].reason)
        if others := [str(spot.variable.name) for spot in untested[1:]]:
            listed = ", ".join(others[:SHOWN]) + (", ..." if others[SHOWN:] else "")
            details[-1] += f" Much the same holds for {listed}."
        for detail in details:
            yield Verdict(self.name, ATTENTION, detail, warning=detail)
