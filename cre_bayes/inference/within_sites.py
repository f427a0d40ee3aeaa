"""Regressions of the scores in which people are compared only within their sites."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores, least_squares, within_sites
from cre_bayes.inference.small_samples import Noise

if TYPE_CHECKING:
    from cre_bayes.inference.scored_study import ScoredStudy


def regressed(scored: ScoredStudy, scores: Scores, noise: Noise, design: np.ndarray) -> Projection:
    """Regress scores that are linear near their fit on this design, within any sites."""
    site = scored.study.site
    if site is None or design.shape[1] == 1:
        return Projection.of(scores, noise, design)
    inner = within_sites(design, site, _case_mix_weight(scored, scores, design))
    coefficients, _, _ = least_squares(scores, design)
    between = (design - inner) @ coefficients
    return Projection.of(
        replace(scores, total=scores.total - scores.weight * between), noise, inner
    )


def _case_mix_weight(scored: ScoredStudy, scores: Scores, design: np.ndarray) -> np.ndarray:
    """Return what each cell counts for in its site's mean of a design.

    A ratio's own weights follow each site's risk, which would then pass for its case mix. So they
    are replaced by their regression on the design.
    """
    if not scored.multiplies:
        return scored.scores.weight
    information = replace(scores, weight=scored.members, total=scores.weight)
    return scored.members * (design @ least_squares(information, design)[0]).clip(0)
