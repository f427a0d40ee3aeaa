"""What a report says of censored times."""

from __future__ import annotations

from typing import TYPE_CHECKING

from cre_bayes.designs.survival.by_group import EXACT
from cre_bayes.designs.words import Words

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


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

    def further_methods(self, found: Findings) -> list[str]:
        return _of_curves(found)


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
            " Censoring was taken to be independent of the event, given the covariates and the arm."
        )

    def further_methods(self, found: Findings) -> list[str]:
        weighted = (
            "Cox's score was weighted by the inverse probability of being uncensored (Robins and "
            "Finkelstein 2000)."
        )
        return [
            {
                None: f"If the covariates predicted it, {weighted}",
                True: f"The covariates predicted it, so {weighted}",
                False: "The covariates did not clearly predict it, so it was not weighted for.",
            }[found.breakdown.record.get("weights_for_censoring")],
            *_of_curves(found),
        ]


def _of_curves(found: Findings) -> list[str]:
    if (exact := found.breakdown.record.get(EXACT)) is None:
        return []
    weighted = ", with inverse probability weights" if exact["is_weighted"].any() else ""
    return [f"Survival curves and medians are Kaplan–Meier estimates{weighted}."]
