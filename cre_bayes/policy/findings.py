"""All that the analysis of a policy found, as plain data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from cre_bayes.designs.checks import checks_of
from cre_bayes.diagnostics.check import Check, Judged, judge_all
from cre_bayes.inference.estimates import Estimates
from cre_bayes.policy.choice import Oversized
from cre_bayes.policy.search import Assignment
from cre_bayes.policy.targeting import Ranking
from cre_bayes.results.findings import Analysis, Comparison


@dataclass(frozen=True, kw_only=True)
class PolicyArm(Comparison):
    """One arm against the control, in the analysis of a policy."""

    learner: Ranking  # both rankings are made on one half, and judged on the other
    rules: Ranking


@dataclass(frozen=True, kw_only=True)
class PolicyFindings(Analysis):
    """Whom to treat, and what that gains."""

    assignment: Assignment
    levels: list  # the treatment's own values, the control's first; none unless `control` was given
    shares: np.ndarray  # of the population: for each rule, then for the rest
    blanket: int  # the arm that "everyone" has
    gains: Estimates  # over nobody and everyone; under a budget, also over a random share
    changed: np.ndarray  # the share whose treatment differs from each of those
    p_value: float  # of the test that benefits vary
    arms: list[PolicyArm]
    oversized: Oversized | None
    validation: str  # how the gains were measured, to follow the word "measured"

    def judged(self) -> list[Judged]:
        """Judge the whole analysis once, and each arm's comparison apart."""
        judged: list[Judged] = []
        listed = checks_of(self.about.roles, "analysis", "comparison")
        for scope, checks in groupby(listed, key=lambda check: check.scope):
            own = list(checks)
            judged += judge_all(own, self) if scope == "analysis" else self._of_each_arm(own)
        return judged

    def _of_each_arm(self, checks: list[Check]) -> Iterator[Judged]:
        for level, arm in enumerate(self.arms, 1):
            suffix = f" ({self.levels[level]})" if len(self.arms) > 1 else ""
            for check, verdict in judge_all(checks, arm):
                yield Judged(check, replace(verdict, check=verdict.check + suffix))
