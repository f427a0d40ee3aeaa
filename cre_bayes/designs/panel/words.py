"""What a report says of a panel."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from cre_bayes._utils.formatting import counted
from cre_bayes.designs.panel.event_study import cohorts_table
from cre_bayes.designs.panel.timeline import shown
from cre_bayes.designs.words import Words

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

COHORTS_SHOWN = 20


class PanelWords(Words):
    how_fitted = "a panel, from `fit_panel`"
    no_sensitivity = "a panel rests on parallel trends, which `event_study` checks"
    name = "A difference in differences"
    regression = "least squares, within each cohort and period, on"
    group_note = "Subgroups are standardised to the same mix of starts and periods."

    @property
    def assumptions(self) -> str:
        periods = self.about.roles.anticipation
        beyond = f" beyond {counted(periods, 'period')}" if periods else ""
        return (
            "The scores are those of doubly robust differences in differences, with the units not "
            "yet treated as controls (Sant'Anna and Zhao 2020; Callaway and Sant'Anna 2021). A "
            f"causal reading assumes parallel trends given the covariates, no anticipation{beyond}"
            ", and no interference between units."
        )

    def rows(self, count: int) -> str:
        return f"{count:,} changes within units ({self.about.roles.unit}) since before a start"

    def allocation(self, treated: int, others: int) -> str:
        return f"{treated:,} of them with {self.about.roles.treatment} and the rest not yet"

    def tables(self, found: Findings) -> list[tuple[str, pd.DataFrame]]:
        if not found.breakdown.blind_spots:
            return []
        table = cohorts_table(found, 0.95).rename_axis(None)
        lead = "Each cohort's own effect, by its start"
        if len(table) > COHORTS_SHOWN:
            lead += f", for the first {COHORTS_SHOWN}"
        return [(f"{lead}:", table.head(COHORTS_SHOWN).rename(index=shown))]
