"""Does the instrument move uptake enough?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes._utils.exceptions import OverlapWarning
from cre_bayes.designs.instrument.first_stage import WEAK, FirstStage
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


class Strength(Check):
    name = "First stage"
    category = OverlapWarning

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        stage = FirstStage.of(found)
        f_statistic = stage.f_statistics[0]
        detail = (
            f"The instrument changes uptake by {stage.effect[0]:.2f} (F = {f_statistic:,.1f}): "
            f"{stage.uptake[1]:.0%} take the treatment with it, and {stage.uptake[0]:.0%} without."
        )
        if f_statistic >= WEAK:
            yield Verdict(self.name, PASSED, detail)
            return
        detail += (
            " That is weak. The intervals still hold, but are wide, and have no limit if the "
            "instrument may move no one. Trust neither the estimate nor the posterior over rules."
        )
        yield Verdict(self.name, ATTENTION, detail, warning=detail)
