"""Groups in which an arm has too few outcomes for those that were seen to stand for the rest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.diagnostics.check import ATTENTION, NOTE, Check, Verdict
from cre_bayes.diagnostics.gaps import described, groups_without
from cre_bayes.inference.blind_spots import BlindSpot, sides_of
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Comparison

RARELY = 0.1  # the share of a group's outcomes that were seen
TIMES_RARER = 4  # than in the rest of the arm
ENOUGH_SEEN = 50
FEWEST_ROWS = 30


def unseen_groups(study: Study) -> list[BlindSpot]:
    """Return for each arm the largest such group, if it has one."""
    spots = []
    for arm in study.arms:
        rows = study.count * (study.arm == arm)
        sides = sides_of(study, [rows * study.taking_part, rows])
        unseen = [side for side in sides if _is_unseen(side.inside, side.outside)]
        if not unseen:
            continue
        side = max(unseen, key=lambda each: each.inside[1])
        whose = f"{study.record.arm_names[arm]} rows" if study.has_arms else "rows"
        reason = (
            f"Where {side.rule}, the outcome is known in {side.inside[0]:,.0f} of "
            f"{side.inside[1]:,.0f} {whose}. The average effect rests on the outcome model there, "
            "and its interval does not allow for that model being wrong."
        )
        spots.append(BlindSpot(side.axis.variable, side.rule, reason))
    return spots


def _is_unseen(inside: np.ndarray, outside: np.ndarray) -> bool:
    seen, rows = inside
    if rows < FEWEST_ROWS or seen >= ENOUGH_SEEN or outside[1] == 0:
        return False
    return bool(seen / rows < min(RARELY, outside[0] / outside[1] / TIMES_RARER))


class MissingOutcomes(Check):
    name = "Missing outcomes"
    scope = "comparison"

    def applies(self, found: Comparison) -> bool:
        return found.about.roles.adjust

    def measure(self, found: Comparison, scored: ScoredStudy) -> dict[str, Any]:
        """Return each arm's share of missing outcomes, and the groups that have none seen."""
        study = scored.study
        seen = study.by_arm(study.count * study.taking_part) / study.by_arm(study.count).clip(1)
        unseen = []
        for arm in study.arms:
            own = study.take(study.arm == arm)
            groups = groups_without(own, own.taking_part, np.full(len(own), seen[arm]))
            unseen += [described(own, group) for group in groups]
        return {"shares": 1 - seen, "unseen": unseen}

    def verdicts(self, found: Comparison, measured: dict[str, Any]) -> Iterator[Verdict]:
        by_arm = zip(self.kind.record.arm_names, measured["shares"], strict=False)
        shares = " and ".join(reversed([f"{share:.0%} ({name})" for name, share in by_arm]))
        detail = (
            f"The outcome is missing in {shares}. The rows that were seen stand for those, which "
            "is right if the covariates and the arm explain who is missing."
        )
        if not measured["unseen"]:
            yield Verdict(self.name, NOTE, detail)
            return
        group = measured["unseen"][0]
        caution = f"In one arm no row with {group} was seen, so the models alone speak for it."
        yield Verdict(self.name, ATTENTION, f"{detail} {caution}")
