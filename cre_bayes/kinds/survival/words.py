"""What a report says of censored times."""

from cre_bayes.kinds.words import Words


class SurvivalWords(Words):
    how_fitted = "censored times, fitted with event and horizon"
    no_predictive_check = (
        "outcomes that were all seen, and censored times were not: use plot('survival')"
    )

    @property
    def effect_name(self) -> str:
        return f"difference in restricted mean survival time to {self.about.roles.horizon:g}"

    @property
    def outcome_name(self) -> str:
        return f"{self.about.roles.outcome} up to {self.about.roles.horizon:g}"

    @property
    def assumptions(self) -> str:
        return super().assumptions + (
            " Censoring was taken to be independent of the event, given the covariates and the "
            "arm, and allowed for by a doubly robust transformation (Rubin and van der Laan 2007)."
        )
