"""Do a few rows carry much of the variance, which another target population would avoid?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from cre_bayes._utils.exceptions import OverlapWarning, option
from cre_bayes._utils.numerics import TINY
from cre_bayes.diagnostics.check import ATTENTION, Check, Verdict
from cre_bayes.inference.evidence import evidence_of
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.formulas import ScoreFormula

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

FEW = 5
FEWEST_ROWS = 300  # among fewer, any five rows carry much
MOST_SHARE = 0.4  # of the variance
WORTH_IT = 1.25  # times the standard error under overlap weights


class InfluentialRows(Check):
    name = "Influential rows"
    category = OverlapWarning

    def applies(self, found: Findings) -> bool:
        roles = found.about.roles
        has_choice = roles.target != "overlap" and self.kind.allows(roles, "target")
        has_rows = FEWEST_ROWS <= found.sizes.rows == found.sizes.cells
        is_weighted = found.overlap is not None and found.settings["scores"] == "corrected"
        return has_choice and has_rows and is_weighted

    def measure(self, found: Findings, scored: ScoredStudy) -> dict[str, Any] | None:
        variance = _variance_by_row(scored)
        heaviest = np.argsort(-variance, kind="stable")[:FEW]
        share = variance[heaviest].sum() / max(variance.sum(), TINY)
        if share < MOST_SHARE:
            return None
        other = _variance_by_row(replace(scored, formula=ScoreFormula("overlap")))
        ratio = np.sqrt(variance.sum() / max(other.sum(), TINY))
        rows = scored.study.place_in_table[heaviest].tolist()
        return {"rows": rows, "share": float(share), "ratio": float(ratio)}

    def verdicts(self, found: Findings, measured: dict[str, Any] | None) -> Iterator[Verdict]:
        if measured is None or measured["ratio"] < WORTH_IT:
            return
        detail = (
            f"{FEW} rows carry {measured['share']:.0%} of the variance of the overall effect: "
            f"those at the positions {', '.join(map(str, measured['rows']))} of scores(). They had "
            "an arm that was unlikely for them. With "
            + option("target", "overlap")
            + f" they count for less, and the standard error is {1 - 1 / measured['ratio']:.0%} "
            "smaller."
        )
        yield Verdict(self.name, ATTENTION, detail, warning=detail)


def _variance_by_row(scored: ScoredStudy) -> np.ndarray:
    return (evidence_of(scored).residual / scored.scores.weight.sum()) ** 2
