"""Residuals less their cluster's intercept, where the cluster is also a covariate.

Folds go by cluster, so a cross-fitted model has not seen the cluster that it predicts; and BART's
intercepts are shrunk.
"""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.numerics import SOLVED, TINY, nonzero
from cre_bayes.data.study import Study
from cre_bayes.scores.models.fitted import Fitted


def without_cluster_effects(study: Study, fitted: Fitted) -> Fitted:
    if study.about.fixed_effect is None:
        return fitted
    cluster = np.unique(study.cluster, return_inverse=True)[1]
    mass = study.mass * study.taking_part
    if study.about.roles.propensity is None:
        # Estimated weights balance within each cluster, so this moves no average effect. The
        # treated rows' residuals hold what the learner missed of their effects, so take no part.
        mass = mass * np.where(study.in_mixed_cluster, study.arm == 0, 1)
    sizes, sums = (np.bincount(cluster, mass * each)[cluster] for each in (1, fitted.residual))
    if study.about.roles.propensity is None:
        return _without(fitted, sums / sizes.clip(TINY))
    # Known weights do not, and stay unbiased only if a cell's prediction omits its own outcome.
    others = sizes - mass
    mean = np.divide(
        sums - mass * fitted.residual, others, np.zeros(len(mass)), where=others > SOLVED
    )
    slope = np.clip((mass * mean) @ fitted.residual / nonzero(mass @ mean**2), 0, 1)
    return _without(fitted, slope * mean)


def _without(fitted: Fitted, effect: np.ndarray) -> Fitted:
    return replace(fitted, residual=fitted.residual - effect, cluster_effect=effect)
