"""How many outcomes are missing, and can the rows that were seen stand for the rest?"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cre_bayes.account import ATTENTION, NOTE, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.diagnostics.gaps import described, groups_without
from cre_bayes.findings import Comparison
from cre_bayes.inference.scores import ScoredStudy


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
