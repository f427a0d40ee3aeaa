"""What a result says in words. It is saved as printed, so that a later release prints the same."""

from dataclasses import dataclass, field

import pandas as pd

from cre_bayes.diagnostics.check import Verdict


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
