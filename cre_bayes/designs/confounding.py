"""The E-values of some ratios, on the study's own scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cre_bayes._utils.exceptions import option
from cre_bayes.designs import kind_of
from cre_bayes.diagnostics.e_values import RARE, e_values
from cre_bayes.inference.tallies import Tally

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


def why_no_e_value(found: Findings) -> str | None:
    if found.words.no_sensitivity is not None:
        return found.words.no_sensitivity
    if not found.scale.multiplies:
        return "it is defined for ratios, so fit with " + option("scale", "ratio")
    return None


def is_rare(found: Findings, tally: Tally | None) -> bool:
    """Say whether the outcome is rare in each arm, both overall and in one group."""
    risks = [kind_of(found.about.roles).highest_risk(found)]
    if tally is not None and tally.events is not None:
        risks += list(tally.events / tally.rows.clip(1))
    return bool(np.max(risks) < RARE)


def e_values_of(found: Findings, limits: np.ndarray, rare: bool) -> np.ndarray:
    """Return a ratio as a risk ratio, its E-value, and that of its limit nearer to 1."""
    ratios = limits if rare else found.scale.as_risk_ratio(limits)
    return np.r_[ratios[0], e_values(*ratios)]
