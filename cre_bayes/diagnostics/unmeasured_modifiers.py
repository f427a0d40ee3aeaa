"""Does a ratio clearly differ in a group that has too few events to estimate it?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes._utils.formatting import p_text
from cre_bayes.diagnostics.check import ATTENTION, Check, Verdict
from cre_bayes.selection.modifiers import Modifiers

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


class UnmeasuredModifiers(Check):
    name = "Modifiers"

    def applies(self, found: Findings) -> bool:
        return found.breakdown.modifiers is not None

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        assert found.breakdown.modifiers is not None
        for position in found.breakdown.modifiers.unmeasured:
            if found.breakdown.modifiers.p_values[position] < 0.05:
                yield Verdict(
                    self.name, ATTENTION, too_few_events(found.breakdown.modifiers, position)
                )


def too_few_events(ranked: Modifiers, position: int) -> str:
    return (
        f"The ratio differs where {ranked.rules[position]} ({p_text(ranked.p_values[position])}, "
        "allowing for the search), but on one side an arm has too few events to estimate it. "
        "Leave out `scale`, to measure that as a difference."
    )
