"""Were the learner's effects used as they are, in place of doubly robust scores?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes.diagnostics.check import ATTENTION, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Analysis


class PlugInScores(Check):
    name = "Scores"
    scope = "analysis"

    def applies(self, found: Analysis) -> bool:
        return found.settings["scores"] == "plugin"

    def verdicts(self, found: Analysis, measured: None) -> Iterator[Verdict]:
        detail = "Plug-in scores hold no outcome noise, so these intervals are far too narrow."
        yield Verdict(self.name, ATTENTION, detail)
