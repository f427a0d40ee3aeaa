"""How many outcomes are missing, and whether the rows that were seen can stand for the rest."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.checks.gaps import described, groups_without
from cre_bayes.checks.verdict import ATTENTION, NOTE, Verdict
from cre_bayes.data.study import Study


@dataclass(frozen=True)
class Missing:
    shares: np.ndarray  # of the controls, and of the treated
    unseen: list[str]  # the groups that have no outcome in some arm

    @classmethod
    def of(cls, study: Study) -> "Missing":
        seen = study.taking_part
        shares = 1 - study.by_arm(study.count * seen) / study.by_arm(study.count).clip(1)
        unseen = []
        for arm in study.arms:
            own = study.take(study.arm == arm)
            chance = np.full(len(own), 1 - shares[arm])
            unseen += [described(own, g) for g in groups_without(own, own.taking_part, chance)]
        return cls(shares, unseen)

    def verdict(self, arms: dict[str, int]) -> Verdict:
        shares = " and ".join(f"{self.shares[arm]:.0%} ({k.lower()})" for k, arm in arms.items())
        detail = (
            f"The outcome is missing in {shares}. The rows that were seen stand for those, which "
            "is right if the covariates and the arm explain who is missing."
        )
        if not self.unseen:
            return Verdict("Missing outcomes", NOTE, detail)
        caution = (
            f"In one arm no row with {self.unseen[0]} was seen, so the models alone speak for it."
        )
        return Verdict("Missing outcomes", ATTENTION, f"{detail} {caution}")
