"""Were the learner's effects used as they are, in place of doubly robust scores?"""

from collections.abc import Iterator

from cre_bayes.account import ATTENTION, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.findings import Analysis


class PlugInScores(Check):
    name = "Scores"
    scope = "analysis"

    def applies(self, found: Analysis) -> bool:
        return found.settings["scores"] == "plugin"

    def verdicts(self, found: Analysis, measured: None) -> Iterator[Verdict]:
        detail = "Plug-in scores hold no outcome noise, so these intervals are far too narrow."
        yield Verdict(self.name, ATTENTION, detail)
