"""Each site's own effect, from a comparison of its arms.

A small site's own scatter says little of its noise, so that is pooled over the sites.
"""

from typing import NamedTuple

import numpy as np

from cre_bayes._utils.numerics import ROUNDING, SOLVED, TINY
from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.data.study import Study
from cre_bayes.inference.mixtures import MeanLink
from cre_bayes.inference.sandwich import Scores
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.fitted import Fitted

POOLED_ROWS = 50  # that the other sites' noise counts for, beside a site's own
HALVINGS = 50


class SiteEffects(NamedTuple):
    value: np.ndarray
    variance: np.ndarray  # infinite where a site says nothing of its effect
    is_estimable: np.ndarray  # if not, `value` only serves the hierarchical model


def site_effects(scored: ScoredStudy) -> SiteEffects:
    study = scored.study
    if not scored.has_arm_means:
        return by_scores(study, scored.scores)
    overall = scored.project(np.ones((len(study), 1))).coefficients[0]
    return by_arm_means(study, scored.fitted, *scored.terms, scored.link, overall)


def by_scores(study: Study, scores: Scores) -> SiteEffects:
    """Average the scores in each site. A cell's total has a variance that goes by its weight."""
    site = _site(study)
    weight = np.bincount(site, scores.weight)
    value = np.bincount(site, scores.total) / weight.clip(TINY)
    residual = scores.total - scores.weight * value[site]
    squares = np.bincount(site, residual**2 / scores.count + scores.within)
    rows = np.bincount(site, study.count)
    row_weight = (weight / rows).clip(SOLVED * weight.sum() / study.rows)
    variance = _moderated(squares / row_weight, rows) / (rows * row_weight)
    is_known = (weight > 0) & (rows > 1)
    return SiteEffects(value, np.where(is_known, variance, np.inf), is_known)


def by_arm_means(
    study: Study,
    fitted: Fitted,
    weight: np.ndarray,
    correction: np.ndarray,
    link: MeanLink | None,
    overall: float,
) -> SiteEffects:
    """Compare each site's adjusted arm means, with weights that add up to 1 in each of its arms."""
    site = _site(study)
    effect = fitted.effect
    residual = fitted.residual + fitted.cluster_effect
    if fitted.expected is not None:  # leaving a row out would inflate a small site's residuals
        effect = fitted.pseudo_outcome
        residual = study.outcome - fitted.expected
    control = study.outcome - residual - np.where(study.treatment == 1, effect, 0)
    population = np.bincount(site, weight).clip(TINY)
    means, variances = np.zeros((2, 2, len(population)))
    for arm in (0, 1):
        own = np.abs(correction) * (study.arm == arm)
        shift, variances[arm] = _mean_residual(study, residual, own, is_pooled=link is not None)
        means[arm] = np.bincount(site, weight * (control + arm * effect)) / population + shift
    has_both = np.isfinite(variances).all(axis=0) & (population > TINY)
    if link is None:
        variance = np.where(has_both, variances.sum(axis=0), np.inf)
        return SiteEffects(means[1] - means[0], variance, has_both)
    return _on_link(study, means, variances, population * has_both, link, overall)


def has_events(study: Study) -> np.ndarray:
    """Say whether each site has enough events in each arm for a ratio."""
    counts = [study.occurrences]
    if study.counts_non_events:
        counts.append(study.count - study.occurrences)
    by_arm = [
        np.bincount(_site(study), each * (study.arm == arm)) for each in counts for arm in (0, 1)
    ]
    return np.min(by_arm, axis=0) > MIN_EVENTS - 0.5


def _mean_residual(
    study: Study, residual: np.ndarray, weight: np.ndarray, is_pooled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return each site's weighted mean of one arm's residuals, and its variance."""
    site = _site(study)
    count = study.count * (weight > 0)
    rows = np.bincount(site, count)
    total = np.bincount(site, weight)
    share = weight / total.clip(TINY)[site]
    plain_mean = np.bincount(site, count * residual) / rows.clip(1)
    squares = count * (residual - plain_mean[site]) ** 2 + study.spread * (weight > 0)
    # A rate's noise falls with its exposure.
    noise = _moderated(np.bincount(site, squares * study.exposure), rows, is_pooled)
    variance = noise * np.bincount(site, share**2 / study.count / study.exposure)
    return np.bincount(site, share * residual), np.where(rows > 0, variance, np.inf)


def _moderated(squares: np.ndarray, rows: np.ndarray, is_pooled: bool = False) -> np.ndarray:
    """Return each site's variance of one row, from its sum of squares about its own mean."""
    dof = (rows - 1).clip(0)
    pooled = max(squares.sum() / max(dof.sum(), 1), TINY)
    if is_pooled:
        return np.full(len(rows), pooled)
    return (squares + POOLED_ROWS * pooled) / (dof + POOLED_ROWS)


def _on_link(
    study: Study,
    means: np.ndarray,
    variances: np.ndarray,
    population: np.ndarray,
    link: MeanLink,
    overall: float,
) -> SiteEffects:
    """Take each site's own ratio; or with few events, one step from the overall one."""
    typical = (means @ population / population.sum()).clip(ROUNDING, link.largest - ROUNDING)
    both = means.sum(axis=0)
    is_known = (population > 0) & (both > 0.02 * typical.sum()) & (both < 1.98 * link.largest)
    expected = _with_ratio(np.where(is_known, both, typical.sum()), link, overall)
    steps = (means - expected) / link.variance(expected)
    is_inside = ((means > 0) & (means < link.largest)).all(axis=0)
    is_estimable = is_known & is_inside & has_events(study)
    own = link.of(np.where(is_estimable, means, expected))
    value = np.where(is_estimable, own[1] - own[0], overall + steps[1] - steps[0])
    by_arm = variances / link.variance(typical)[:, None] / link.variance(expected)
    return SiteEffects(value, np.where(is_known, by_arm.sum(axis=0), np.inf), is_estimable)


def _with_ratio(both: np.ndarray, link: MeanLink, effect: float) -> np.ndarray:
    """Find by bisection the two arms' means that have this sum and this effect."""
    low = (both - link.largest).clip(0)
    high = both.clip(max=link.largest)
    for _ in range(HALVINGS):
        control = (low + high) / 2
        is_low = link.of(both - control) - link.of(control) > effect
        low = np.where(is_low, control, low)
        high = np.where(is_low, high, control)
    return np.array([control, both - control])


def _site(study: Study) -> np.ndarray:
    assert study.site is not None
    return study.site
