"""From the scores and the posterior over rules, what is known of the sites."""

from dataclasses import replace

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.mixtures import shift_to
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.marginal import at_the_mean, departures
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.prognosis import site_offsets
from cre_bayes.posterior.sums import TermSums
from cre_bayes.sites.effects import SiteEffects
from cre_bayes.sites.hierarchy import Hierarchy, SiteRows, Sites, p_value_of_q

# The prior's scale for the sites' spread, over the standard deviation that one rule gives.
TIMES_A_RULE = 2.0
FEWEST = 2  # sites that say something of their effect


def measure_sites(
    scored: ScoredStudy, effects: SiteEffects, posterior: Posterior, size: float
) -> Sites | None:
    study = scored.study
    site = study.site
    assert site is not None
    value, variance, is_estimable = effects
    if np.isfinite(variance).sum() < FEWEST:
        return None
    sizes = np.bincount(site, scored.scores.weight)

    def by_arm(values: np.ndarray) -> np.ndarray:
        return np.transpose([np.bincount(site, values * (study.arm == arm)) for arm in (0, 1)])

    each = SiteRows(
        list(study.about.site_labels),
        value,
        variance,
        is_estimable,
        share=sizes / sizes.sum(),
        explained=_explained(scored, posterior),
        rows=by_arm(study.count),
        offset=np.zeros(len(value)),
        events=None if study.events is None else by_arm(study.events).round(),
    )
    sites = Sites(
        count=len(np.unique(site[study.compared])),
        p_value=p_value_of_q(value, variance),
        prior_scale=TIMES_A_RULE * size,
        whole=Hierarchy.fit(value, variance),
        unexplained=Hierarchy.fit(value - each.explained, variance),
        each=each,
        gap=0.0,
    )
    return (
        sites if posterior.sums.anchor is None else _with_prognoses(scored, posterior.sums, sites)
    )


def _explained(scored: ScoredStudy, posterior: Posterior) -> np.ndarray:
    """Return how far the modifiers put each site's effect above the overall one."""
    site = scored.study.site
    assert site is not None
    sums = posterior.sums
    if sums.anchor is not None:
        return at_the_mean(scored, sums).by_group(site)[0] - sums.anchor.overall
    weight = scored.scores.weight
    total = weight * departures(scored, sums, posterior.means)
    return np.bincount(site, total) / np.bincount(site, weight).clip(TINY)


def _with_prognoses(scored: ScoredStudy, sums: TermSums, sites: Sites) -> Sites:
    """Add what it takes to average ratios over the sites."""
    site, each, anchor = scored.study.site, sites.each, sums.anchor
    assert site is not None and each is not None
    assert anchor is not None and sums.prognosis is not None
    means = sites.posterior().means
    effect = anchor.level + departures(scored, sums, anchor.coefficients)
    effect += (means - each.explained - anchor.overall)[site]

    prognosis = sums.prognosis.at(scored.columns, len(site))
    link = prognosis + ((scored.study.treatment == 1) - 0.5) * effect
    offset = site_offsets(scored.link_model(np.arange(len(site))), link, site)
    mixture = sums.prognosis.mixture
    shift = shift_to(anchor.overall, mixture, prognosis + offset[site], effect, scored.members)
    gap = anchor.overall - shift - each.share @ means
    return replace(sites, each=replace(each, offset=offset), gap=float(gap))
