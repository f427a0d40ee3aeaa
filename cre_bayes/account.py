"""What a result says in words.

It is saved as it was printed, so a later release prints the same.
"""

from dataclasses import dataclass, field

import pandas as pd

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
class Account:
    """The parts of a printout, which the notebook card and the HTML report show too."""

    title: str
    design: list[str]  # sentences on the rows, the arms and the learner
    sentences: list[str]  # the findings
    tables: list[tuple[str, pd.DataFrame]]  # each with the sentence that leads it; cells are text
    verdicts: list[Verdict] = field(default_factory=list)
    lists: list[tuple[str, list[str]]] = field(default_factory=list)  # each with its lead
    measurement: list[str] = field(default_factory=list)  # how the subgroups were measured
    methods: str = ""  # a paragraph for a manuscript

    @property
    def printed_verdicts(self) -> list[Verdict]:
        return [each for each in self.verdicts if each.printed]
