"""Did the treated and their controls move in parallel before the start?"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from cre_bayes.account import ATTENTION, NOTE, PASSED, Verdict
from cre_bayes.checks.base import Check
from cre_bayes.findings import Findings
from cre_bayes.formatting import p_text
from cre_bayes.inference.multiplicity import hommel_p_values
from cre_bayes.numerics import TINY_ERROR


class EarlierTrends(Check):
    name = "Earlier trends"

    def verdicts(self, found: Findings, measured: None) -> Iterator[Verdict]:
        curve = found.record["event_study"]
        before = curve.points < 0
        if not before.any():
            detail = "No unit has two periods before its start, so they cannot be checked."
            yield Verdict(self.name, NOTE, detail)
            return
        t = np.abs(curve.value) / np.sqrt(curve.covariance.diagonal()).clip(TINY_ERROR)
        p_value = hommel_p_values(2 * stats.t.sf(t, curve.dof)[before]).min()
        if p_value >= 0.05:
            detail = (
                f"Before the start, trends do not differ from the controls' ({p_text(p_value)})."
            )
            yield Verdict(self.name, PASSED, detail)
            return
        detail = (
            f"Trends already differ from the controls' before the start ({p_text(p_value)}), so "
            "the effects may only continue that. See plot('event_study')."
        )
        yield Verdict(self.name, ATTENTION, detail)
