"""From the scores and the posterior over rules, what is known of the sites."""

import numpy as np

from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.terms import values_of
from cre_bayes.inference.hierarchy import Hierarchy, SiteRows, Sites, p_value_of_q
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.numerics import TINY

# The prior's scale for the sites' spread, over the standard deviation that one rule gives.
TIMES_A_RULE = 2.0
FEWEST = 2  # sites that say something of their effect


def measure_sites(scored: ScoredStudy, posterior: Posterior, size: float) -> Sites | None:
    study = scored.study
    if study.site is None:
        return None
    site = study.site
    value, variance, is_estimable = scored.site_effects()
    if np.isfinite(variance).sum() < FEWEST:
        return None
    weight = scored.scores.weight
    sizes = np.bincount(site, weight)
    explained = np.bincount(site, weight * _explained(scored, posterior)) / sizes.clip(TINY)

    def by_arm(values: np.ndarray) -> np.ndarray:
        return np.transpose([np.bincount(site, values * (study.arm == arm)) for arm in (0, 1)])

    each = SiteRows(
        list(study.about.site_labels),
        value,
        variance,
        is_estimable,
        share=sizes / sizes.sum(),
        explained=explained,
        rows=by_arm(study.count),
        events=None if study.events is None else by_arm(study.events).round(),
    )
    return Sites(
        count=len(value),
        p_value=p_value_of_q(value, variance),
        prior_scale=TIMES_A_RULE * size,
        whole=Hierarchy.fit(value, variance),
        unexplained=Hierarchy.fit(value - explained, variance),
        each=each,
    )


def _explained(scored: ScoredStudy, posterior: Posterior) -> np.ndarray:
    """Return how far each cell's posterior mean effect lies above the overall one."""
    sums = posterior.sums
    slopes = posterior.times(np.diag(1 / sums.deviation)).mean(axis=0)
    at_zero = posterior.effects(np.zeros((len(sums.terms), 1)))[:, 0] - posterior.overall
    explained = np.full(len(scored.study), at_zero.mean())
    for i in np.flatnonzero(slopes):
        explained += slopes[i] * values_of(sums.terms[i], scored.columns)
    return explained
