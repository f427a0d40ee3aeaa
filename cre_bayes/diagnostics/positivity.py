"""Could every row have had either arm? This is the assumption of overlap, or positivity."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cre_bayes._utils.exceptions import OverlapWarning, option
from cre_bayes.data.columns.roles import Roles
from cre_bayes.diagnostics.check import ATTENTION, NOTE, PASSED, Check, Verdict
from cre_bayes.diagnostics.overlap import Overlap

if TYPE_CHECKING:
    from cre_bayes.results.findings import Comparison

MAX_EXTREME = 0.10  # the share of rows with extreme propensity scores
MIN_EFFECTIVE = 0.10  # an arm's effective rows after weighting, as a share of its rows


class Positivity(Check):
    name = "Overlap"
    category = OverlapWarning
    scope = "comparison"

    def applies(self, found: Comparison) -> bool:
        return found.overlap is not None

    def verdicts(self, found: Comparison, measured: None) -> Iterator[Verdict]:
        overlap = found.overlap
        assert overlap is not None
        if problem := self._problem(overlap, found.about.roles):
            yield Verdict(self.name, ATTENTION, problem, warning=problem)
        else:
            lowest = overlap.limits.min()
            highest = overlap.limits.max()
            detail = f"Propensity scores run from {lowest:.3g} to {highest:.3g}."
            yield Verdict(self.name, PASSED, detail, printed=found.about.roles.propensity is None)
        if clipped := overlap.clipped.sum():
            whose = "score of 1 row was" if clipped == 1 else f"scores of {clipped:,.0f} rows were"
            yield Verdict("Clipping", NOTE, f"The propensity {whose} clipped. No row was trimmed.")

    def _problem(self, overlap: Overlap, roles: Roles) -> str | None:
        if overlap.lacking:
            return (
                f"{' '.join(overlap.lacking[:3])} The data say nothing of the effect there, so the "
                "average rests on extrapolation. " + self._remedy(roles)
            )
        extreme = overlap.extreme.sum() / overlap.rows.sum()
        if extreme <= MAX_EXTREME and (overlap.effective / overlap.rows).min() >= MIN_EFFECTIVE:
            return None
        worth = (
            f"weighting leaves the worth of {overlap.effective[0]:,.0f} of {overlap.rows[0]:,.0f} "
            f"control and {overlap.effective[1]:,.0f} of {overlap.rows[1]:,.0f} treated rows"
        )
        if roles.weights is not None and extreme == 0:  # another target would not help
            return (
                f"A few rows carry the estimate: no propensity score is extreme, but {worth}. "
                f"Check the largest survey weights in column {roles.weights!r}."
            )
        if extreme >= 0.005:
            worth = f"{extreme:.0%} of rows have extreme propensity scores, and {worth}"
        return f"Overlap is poor: {worth}. " + self._remedy(roles)

    def _remedy(self, roles: Roles) -> str:
        if not self.kind.allows(roles, "target"):
            return "Keep only the rows that could have had every arm, by their covariates."
        if roles.target == "ate":
            return (
                "To average only where the arms can be compared, use "
                + option("target", "overlap")
                + "; or "
                + option("target", "att")
                + ", if every treated row has controls like it."
            )
        if roles.target == "att":
            return (
                "The estimate rests on the few controls that resemble the treated: check the "
                "balance, or use " + option("target", "overlap") + "."
            )
        return "The estimate describes only the rows that could have had either arm."
