"""Is the response to the dose a straight line?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes._utils.formatting import p_text
from cre_bayes.designs.dose.response import DoseResponse
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


class Curvature(Check):
    name = "Curvature"

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        doses = DoseResponse.of(found)
        test = p_text(doses.p_value)
        if doses.p_value >= 0.05:
            yield Verdict(self.name, PASSED, f"The response does not show a bend ({test}).")
            return
        way = "up" if doses.curvature > 0 else "down"
        detail = (
            f"The response bends {way} ({test}), so the slope is an average over the doses seen, "
            "and a rule may only mark those who get high or low doses. See plot('doses'), and "
            "consider transforming the dose."
        )
        yield Verdict(self.name, ATTENTION, detail)
