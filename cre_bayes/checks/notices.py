"""What was noticed in the table? Each of these was a `DataWarning` before the fit began."""

from collections.abc import Iterator

from cre_bayes.account import ATTENTION, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.findings import Analysis


class Notices(Check):
    name = "Data"
    scope = "analysis"

    def verdicts(self, found: Analysis, measured: None) -> Iterator[Verdict]:
        for notice in found.about.notices:
            yield Verdict(self.name, ATTENTION, notice)
