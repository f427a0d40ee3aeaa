"""Did `max_rules` leave out a rule?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes.diagnostics.check import ATTENTION, Check, Verdict

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


class RuleLimit(Check):
    name = "Rules"

    def applies(self, found: Findings) -> bool:
        return found.discovered.capped

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        detail = (
            f"Discovery stopped at max_rules={found.settings['max_rules']}, and more rules "
            "would have been selected. Raise it with discovery=Discovery(max_rules=...)."
        )
        yield Verdict(self.name, ATTENTION, detail)
