"""What was noticed in the table? Each of these was a `DataWarning` before the fit began."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes.diagnostics.check import ATTENTION, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Analysis


class Notices(Check):
    name = "Data"
    scope = "analysis"

    def verdicts(self, found: Analysis, measured: None) -> Iterator[Verdict]:
        for notice in found.about.notices:
            yield Verdict(self.name, ATTENTION, notice)
