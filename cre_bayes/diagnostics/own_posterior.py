"""Does a user's own posterior agree with the scores on the average effect?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes._utils.formatting import number
from cre_bayes.diagnostics.check import ATTENTION, PASSED, Check, Verdict
from cre_bayes.inference.sandwich import regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.link import UNKNOWN

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

MOST_GAP = 3.0  # standard errors


class OwnPosterior(Check):
    name = "Your posterior"

    def applies(self, found: Findings) -> bool:
        return "inference" in found.chains and found.chains["inference"].likelihood == UNKNOWN

    def measure(self, found: Findings, scored: ScoredStudy) -> dict[str, float]:
        scores = scored.difference[0]
        modelled = scores.weight * scored.fitted.pseudo_outcome
        gap = regress(replace(scores, total=scores.total - modelled), np.ones((len(modelled), 1)))
        return {
            "own": float(modelled.sum() / scores.weight.sum()),
            "gap": float(gap.coefficients[0]),
            "error": float(standard_errors(gap.hc3)[0]),
        }

    def verdicts(self, found: Findings, measured: dict[str, float]) -> Iterator[Verdict]:
        own, gap, error = measured["own"], measured["gap"], measured["error"]
        detail = (
            f"Its average difference is {number(own, error)}, and that of the scores is "
            f"{number(own + gap, error)}."
        )
        if abs(gap) <= MOST_GAP * error:
            yield Verdict(self.name, PASSED, detail)
            return
        detail += (
            " The scores adjust only for the fit's covariates, so list every confounder that your "
            "model has. Check too that its draws are differences in the outcome's own units, "
            "treated less control. If both hold, the model is biased, and the scores correct it."
        )
        yield Verdict(self.name, ATTENTION, detail, warning=detail)
