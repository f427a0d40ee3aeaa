"""Are enough rows followed to the horizon?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cre_bayes._utils.exceptions import OverlapWarning, option
from cre_bayes.data.study import Study
from cre_bayes.designs.survival.times import Times
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict
from cre_bayes.diagnostics.gaps import described, groups_without
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Comparison

FEW_FOLLOWED = 10  # rows of an arm
SMALL_PROBABILITY = 0.05  # of being uncensored at the horizon
MOST_UNLIKELY = 0.1  # the share of an arm that may have so small a probability


class FollowUp(Check):
    name = "Follow-up"
    category = OverlapWarning
    scope = "comparison"

    def measure(self, found: Comparison, scored: ScoredStudy) -> dict[str, Any]:
        """Count rows in each arm, and list the groups that are not followed in some arm."""
        study = scored.study
        times = study.record_as(Times)
        assert times.uncensored is not None
        return {
            "rows": study.by_arm(study.count),
            "followed": study.by_arm(times.followed),
            "censored": study.by_arm(times.lost),
            "unlikely": study.by_arm(times.uncensored[:, -1] < SMALL_PROBABILITY),
            "lacking": _groups_not_followed(study, times),
        }

    def verdicts(self, found: Comparison, measured: dict[str, Any]) -> Iterator[Verdict]:
        control, treated = measured["followed"]
        censored = measured["censored"].sum() / measured["rows"].sum()
        detail = (
            f"At the horizon, {treated:,.0f} treated and {control:,.0f} control rows are still "
            f"followed; {censored:.0%} of rows were censored before it."
        )
        few = (measured["followed"] < FEW_FOLLOWED) & (measured["censored"] > 0)
        unlikely = measured["unlikely"] > MOST_UNLIKELY * measured["rows"]
        if measured["lacking"]:
            groups = " and for ".join(measured["lacking"][:3])
            problem = (
                f"Follow-up ends well before the horizon for {groups}. The data say nothing of "
                "the effect there, so the average rests on extrapolation. Leave out those rows, "
                "or choose an earlier " + option("horizon") + "."
            )
            yield Verdict(self.name, ATTENTION, f"{detail} {problem}", warning=problem)
        elif few.any() or unlikely.any():
            detail += (
                " The last stretch rests on few rows and on the models: choose an earlier horizon."
            )
            yield Verdict(self.name, ATTENTION, detail)
        else:
            yield Verdict(self.name, PASSED, detail)


def _groups_not_followed(study: Study, times: Times) -> list[str]:
    found = {}
    columns = study.columns
    for arm in (study.arm == each for each in study.arms):
        probability = np.where(arm, times.followed[arm].mean(), 0)
        for group in groups_without(study, times.followed & arm, probability):
            if times.ends_early(arm & group.holds(columns[group.variable])):
                found[group.variable] = described(study, group)
    return list(found.values())
