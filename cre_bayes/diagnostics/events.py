"""Does each arm have enough events?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

FEW = 10


class Events(Check):
    name = "Events"

    def applies(self, found: Findings) -> bool:
        return found.sizes.events is not None and self.kind.record.has_arms

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        assert found.sizes.events is not None
        control, treated = found.sizes.events
        detail = f"The treated had {treated:,} and the controls {control:,}."
        if min(control, treated) >= FEW:
            yield Verdict(self.name, PASSED, detail)
        else:
            caution = "So few say little: the intervals allow for that, and are wide and lopsided."
            yield Verdict(self.name, ATTENTION, f"{detail} {caution}")
