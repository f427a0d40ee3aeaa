"""The shrunk columns of each table. A result saved before format version 5 has none."""

import numpy as np

from cre_bayes.analysis.findings import Findings
from cre_bayes.inference.averaging.shrunk import INSIDE, SHRUNK, Regressions


def decomposition(found: Findings, pruned: bool, level: float) -> dict[str, np.ndarray]:
    """Return the columns for the overall effect, the baseline and the alphas."""
    if found.shrinkage is None or found.averaged is None:
        return {}
    fit = found.shrinkage.pruned if pruned else found.shrinkage.full
    each = np.eye(2 + len(fit.slopes))
    return dict(zip(SHRUNK, fit.summary(found.averaged, each, level).T, strict=True))


def named_side(found: Findings, contrast: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the columns for one side of each named subgroup, which format version 4 has too."""
    posterior = found.averaged
    if posterior is None or posterior.sums.sides is None:
        return alone(found, "named", contrast, level)
    values = posterior.sums.sides[:, 0 if contrast is INSIDE else 1].T
    summary = posterior.summary(lambda each: each.effects(values), level)
    return dict(zip(SHRUNK, summary.T, strict=True))


def alone(found: Findings, rules: str, contrast: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Return the columns for one contrast of each "reported", "named" or "modifiers" rule."""
    if found.shrinkage is None or found.averaged is None:
        return {}
    fits: list[Regressions] = getattr(found.shrinkage, rules)
    rows = [fit.summary(found.averaged, contrast[None], level) for fit in fits]
    return dict(zip(SHRUNK, np.reshape(rows, (-1, 3)).T, strict=True))
