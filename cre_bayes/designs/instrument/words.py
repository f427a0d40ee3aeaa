"""What a report says of an instrument."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cre_bayes.designs.instrument.first_stage import (
    WEAK,
    FirstStage,
    compliers_table,
    first_stage_table,
)
from cre_bayes.designs.words import Words

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

FEATURES_SHOWN = 4


class InstrumentWords(Words):
    how_fitted = "a fit with `instrument`"
    no_sensitivity = "it bounds confounding of the treatment, which an instrument already allows"
    name = "An effect in compliers"
    people = "the compliers"
    population = " in compliers"
    estimand = "LATE"
    regression = "instrumental-variable regression on"
    assumptions = (
        "A causal reading assumes that the instrument is as good as random given the covariates, "
        "affects the outcome only through the treatment, and moves everyone's uptake the same way. "
        "Intervals are Anderson and Rubin's, which hold for a weak instrument."
    )

    def allocation(self, treated: int, others: int) -> str:
        roles = self.about.roles
        return f"{treated:,} offered {roles.treatment} by the instrument {roles.instrument}"

    def cautions(self, found: Findings) -> list[str]:
        weaker_sides = FirstStage.of(found).f_statistics[1:].reshape(-1, 2).min(axis=1)
        return [
            f"The instrument is weak on one side of {name} (F = {least:.1f}), so the interval for "
            "that difference is wide, or has no limit."
            for name, least in zip(found.group_labels, weaker_sides, strict=True)
            if least < WEAK
        ]

    def tables(self, found: Findings) -> list[tuple[str, pd.DataFrame]]:
        who = compliers_table(found)
        order = np.argsort(-who["difference"].abs().to_numpy(), kind="stable")
        return [
            ("The first stage, the instrument's effect on uptake:", first_stage_table(found)),
            (
                "Who complies: means, and the largest differences in standard deviations:",
                who.iloc[order[:FEATURES_SHOWN]],
            ),
        ]
