"""What differences between subgroups the study had the power to find."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import ROUNDING

if TYPE_CHECKING:
    from cre_bayes.posterior.posterior import Posterior
    from cre_bayes.results.findings import Findings

POWER = 0.8
LEVEL = 0.05


def is_underpowered(posterior: Posterior) -> bool:
    """Say whether a term of the size that the prior expects would have a t statistic under 2."""
    error = np.sqrt(np.median(posterior.sums.covariance.diagonal()))
    return bool(error > posterior.size / 2)


def detectable_difference(found: Findings) -> float | None:
    """Return (critical value + z of the power) × standard error, for two equal groups."""
    modifiers = found.breakdown.modifiers
    if modifiers is None or not modifiers.rules or found.breakdown.is_blind_everywhere:
        return None
    critical = np.median(modifiers.critical(LEVEL))
    return float((critical + stats.norm.ppf(POWER)) * _error_of_a_difference(found))


def _error_of_a_difference(found: Findings) -> float:
    sums = found.averaging.term_sums
    if found.about.roles.cluster is not None and sums is not None and sums.variation is not None:
        # What a cluster's rows share cancels from a comparison within clusters.
        errors = np.sqrt(sums.covariance.diagonal()) / sums.information.diagonal().clip(ROUNDING)
        return 2 * np.median(errors)
    # The difference between two equal groups has twice the error of their mean.
    return 2 * found.decomposition().estimates.errors("posterior")[0]
