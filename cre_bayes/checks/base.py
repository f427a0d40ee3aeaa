"""What every check shares: when it applies, what it measures, and its verdict."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from cre_bayes.account import Verdict
from cre_bayes.data.reader import Reader
from cre_bayes.exceptions import DataWarning
from cre_bayes.findings import Analysis, Comparison
from cre_bayes.inference.scores import ScoredStudy


@dataclass(frozen=True)
class Check(ABC):
    """One question about a fit. To add one, subclass this and list it in `checks/__init__.py`."""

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
