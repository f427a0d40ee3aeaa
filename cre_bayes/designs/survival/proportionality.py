"""Is the hazard ratio the same early and late?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.formatting import p_text
from cre_bayes._utils.numerics import TINY
from cre_bayes.designs.survival.hazard_scores import ScoredHazards
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict
from cre_bayes.diagnostics.overlap import standard_error_of_sum
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

LEVEL = 0.01
MATERIAL = 1.25  # between the early ratio and the late one


class Proportionality(Check):
    name = "Proportional hazards"

    def measure(self, found: Findings, scored: ScoredStudy) -> dict[str, float]:
        """Test for a trend over the events' ranks in time (Grambsch and Therneau 1994)."""
        assert isinstance(scored, ScoredHazards)
        sets = scored.risk_sets()
        log_hazard = sets.treated * scored.overall
        events = np.bincount(sets.step, sets.weight * sets.observed)
        rank = (np.cumsum(events) - events / 2) / events.sum()

        def information(tilt: np.ndarray) -> float:
            return max(sets.weight @ sets.parts(log_hazard, tilt).information, TINY)

        trend = rank - information(rank) / information(np.ones(len(rank)))
        score = sets.weight * sets.parts(log_hazard, trend).score
        z = score.sum() / max(standard_error_of_sum(scored.study, score), TINY)
        rise = (
            score.sum() / information(trend**2) / 2
        )  # from the first half of events to the second
        return {"p_value": float(2 * stats.norm.sf(abs(z))), "factor": float(np.exp(rise))}

    def verdicts(self, found: Findings, measured: dict[str, float]) -> Iterator[Verdict]:
        p_value = measured["p_value"]
        factor = measured["factor"]
        if p_value >= LEVEL or 1 / MATERIAL < factor < MATERIAL:
            detail = f"The hazard ratio does not plainly change over time ({p_text(p_value)})."
            yield Verdict(self.name, PASSED, detail)
            return
        detail = (
            f"The hazard ratio among the later half of the events is about {factor:.2g} times that "
            f"among the earlier half ({p_text(p_value)}), so one ratio depends on the length of "
            "follow-up. The restricted mean survival time does not assume one: pass "
            + option("scale", "difference")
            + " with a "
            + option("horizon")
            + "."
        )
        yield Verdict(self.name, ATTENTION, detail, warning=detail)
