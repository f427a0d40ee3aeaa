"""What a report says of censored times."""

from cre_bayes.designs.words import Words


class SurvivalWords(Words):
    how_fitted = "censored times, fitted with `event`"
    no_predictive_check = (
        "outcomes that were all seen, and censored times were not: use plot('survival')"
    )

    @property
    def effect_name(self) -> str:
        roles = self.about.roles
        if roles.scale == "difference":
            return f"difference in restricted mean survival time to {roles.horizon:g}"
        return f"{self.scale.words.effects['binary']} by {roles.horizon:g}"

    @property
    def outcome_name(self) -> str:
        if self.is_of_events:
            return f"{self.about.roles.event_name} by {self.about.roles.horizon:g}"
        return f"{self.about.roles.outcome} up to {self.about.roles.horizon:g}"

    @property
    def assumptions(self) -> str:
        return super().assumptions + (
            " Censoring was taken to be independent of the event, given the covariates and the "
            "arm, and allowed for by a doubly robust transformation (Rubin and van der Laan 2007)."
        )


class HazardWords(Words):
    how_fitted = SurvivalWords.how_fitted
    no_predictive_check = SurvivalWords.no_predictive_check

    @property
    def effect_name(self) -> str:
        horizon = self.about.roles.horizon
        return "hazard ratio" if horizon is None else f"hazard ratio up to {horizon:g}"

    @property
    def assumptions(self) -> str:
        return super().assumptions + (
            " Censoring was taken to be independent of the event, given the covariates and the "
            "arm. If the covariates predicted it, Cox's score was weighted by the inverse "
            "probability of being uncensored (Robins and Finkelstein 2000)."
        )
