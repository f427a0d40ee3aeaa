"""What a report says of a panel."""

from cre_bayes.kinds.words import Words


class PanelWords(Words):
    how_fitted = "a panel, from `fit_panel`"
    no_sensitivity = "a panel rests on parallel trends, which `event_study` checks"
    name = "A difference in differences"
    people = "the treated"
    regression = "least squares, within each cohort and period, on"
    group_note = "Subgroups are standardised to the same mix of starts and periods."
    assumptions = (
        "The scores are those of doubly robust differences in differences, with the units not yet "
        "treated as controls (Sant'Anna and Zhao 2020; Callaway and Sant'Anna 2021). A causal "
        "reading assumes parallel trends given the covariates, no anticipation, and no "
        "interference between units."
    )

    def rows(self, count: int) -> str:
        return f"{count:,} changes within units ({self.about.roles.unit}) since before a start"

    def allocation(self, treated: int, others: int) -> str:
        return f"{treated:,} of them with {self.about.roles.treatment} and the rest not yet"
