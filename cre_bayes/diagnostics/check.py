"""What every check shares: when it applies, what it measures, and its verdict."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple

from cre_bayes._utils.exceptions import DataWarning
from cre_bayes.data.reader import Reader
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Analysis, Comparison

PASSED = "passed"
ATTENTION = "attention"
NOTE = "note"


@dataclass(frozen=True)
class Verdict:
    """One check's conclusion."""

    check: str
    status: str  # PASSED, ATTENTION or NOTE
    detail: str
    warning: str | None = None  # to be raised as a Python warning too, when the fit ends
    printed: bool = True  # False if it says so little that only `checks()` lists it


@dataclass(frozen=True)
class Check(ABC):
    """One question about a fit. To add one, subclass this and list it in `designs/checks.py`."""

    kind: Reader  # of the study, which knows what options a verdict may advise

    name: ClassVar[str]
    category: ClassVar[type[Warning]] = DataWarning  # of its verdicts' warnings, if they have any
    # What it judges: a whole `Analysis`; each `Comparison` of two arms, in a policy too; or the
    # `Findings` of a search for rules.
    scope: ClassVar[Literal["analysis", "comparison", "rules"]] = "rules"

    def applies(self, found: Any) -> bool:
        return True

    def measure(self, found: Any, scored: ScoredStudy) -> Any:
        """Return what the verdict needs from the rows, as numbers, text, lists or dictionaries."""
        return None

    @abstractmethod
    def verdicts(self, found: Any, measured: Any) -> Iterator[Verdict]:
        """Judge the findings, given what `measure` returned."""

    def judge(self, found: Analysis) -> list[Verdict]:
        if not self.applies(found):
            return []
        return list(self.verdicts(found, found.measurements.get(self.name)))


def measure_all(checks: list[Check], found: Comparison, scored: ScoredStudy) -> dict[str, Any]:
    measured = {each.name: each.measure(found, scored) for each in checks if each.applies(found)}
    return {name: value for name, value in measured.items() if value is not None}


class Judged(NamedTuple):
    check: Check
    verdict: Verdict


def judge_all(checks: list[Check], found: Analysis) -> list[Judged]:
    return [Judged(check, verdict) for check in checks for verdict in check.judge(found)]
