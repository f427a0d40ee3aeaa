"""From sums of the scores to the z statistics that say whether the effect varies."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy import special, stats

from cre_bayes.inference.evidence import evidence_of
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.posterior.moments import Design, ScoreSums
from cre_bayes.posterior.prior import Prior, Sample
from cre_bayes.posterior.terms import Product, Trend
from cre_bayes.posterior.variation import Slopes, Variation, flipped_slopes
from cre_bayes.rules.evidence import Evidence

MOST_MULTIPLIED = 8  # trends, the likeliest a priori, whose products are tested
RARE_ARM = 0.05  # the probability under which a group of rows may well lack an arm
MOST_Z = 1e3  # scores without noise would leave no room for rounding


def score_versions(scored: ScoredStudy) -> list[Evidence]:
    """List the target's scores, then those weighted by overlap and precision if they differ."""
    plain = evidence_of(scored)
    plain = replace(plain, pooled=plain.pooled * _expected_over_seen(scored))
    weighted = evidence_of(scored.overlap_weighted())
    multiple = weighted.weight.sum() / plain.weight.sum()
    same = np.allclose(weighted.weight, multiple * plain.weight, rtol=1e-6, atol=0)
    return [plain] if same else [plain, weighted]


def _expected_over_seen(scored: ScoredStudy) -> np.ndarray | float:
    """Return each cell's squared correction, averaged over its possible arms, over its own.

    A group that lacks an arm has no large weight, so would seem precise, though its scores are
    only the learner's extrapolation.
    """
    if scored.for_overlap is None or np.abs(scored.for_overlap - 0.5).max() < 0.5 - RARE_ARM:
        return 1.0
    chance = scored.for_overlap.clip(scored.propensity.min(), scored.propensity.max())
    chance = np.where((chance > 0) & (chance < 1), chance, 0.5)  # such cells take no part
    control, treated = (
        scored.formula.terms(np.full(len(chance), z), chance)[1] for z in (0.0, 1.0)
    )
    expected = chance * treated**2 + (1 - chance) * control**2
    seen = scored.formula.terms(scored.study.treatment, scored.propensity)[1] ** 2
    return np.divide(expected, seen, out=np.ones(len(seen)), where=seen > 0)


def products_of(sample: Sample) -> list[Product]:
    """List the smooth interactions. Two conditions together are a rule, so are among the terms."""
    return [
        Product(first, second)
        for first, second in combinations(sample.trends[:MOST_MULTIPLIED], 2)
        if isinstance(first, Trend) or isinstance(second, Trend)
    ]


def flipped(
    sums: ScoreSums,
    sample: Sample,
    deviation: np.ndarray,
    inflation: np.ndarray | float = 1.0,
    dof: float = np.inf,
) -> Slopes:
    """Standardise the terms' contrasts, as observed and under random sign flips.

    Parameters
    ----------
    sums, sample
        The sums of one version of the scores, for the sample's terms and then `products_of` it.
    deviation : array
        Each term's standard deviation in the target population.
    inflation : array, optional
        What the learner's draws multiply each variance by.
    dof : float, optional
        Degrees of freedom, if the noise is measured by few clusters' residuals from fitted rules.
    """
    compared = sums.contrast()
    variance = compared.variance * inflation
    z = (compared.total[1] / np.sqrt(variance)).clip(-MOST_Z, MOST_Z)
    if np.isfinite(dof):
        t = np.abs(z) * np.sqrt(dof / (dof + 1))
        z = -np.sign(z) * special.ndtri_exp(stats.t.logsf(t, dof).clip(-700))

    # A term that divides no weight has no slope, and so has a Bayes factor of 1.
    spread = np.where(compared.varies, compared.spread, 1)
    slope_variance = np.where(compared.varies, variance * (deviation / spread) ** 2, np.inf)

    by_unit = sums.by_unit()
    by_unit /= np.maximum(np.sqrt(compared.variance), np.linalg.norm(by_unit, axis=1))[:, None]
    terms = list(sample.prior)
    trends = np.array([terms.index(term) for term in sample.trends])
    return flipped_slopes(z, slope_variance.clip(1e-250), by_unit, trends)


def p_value_without_search(prior: Prior, versions: list[Evidence], size: float) -> float:
    """Test for a constant effect on the grid's terms alone, as each fold of a policy must."""
    evidence = versions[0]
    if not evidence.columns:
        return 1.0
    sample = prior.sample(evidence.residual[None], [], [])
    if not sample.prior:
        return 1.0
    by_version = [ScoreSums(each, each.residual) for each in versions]
    for cells, x in Design.of([*sample.prior, *products_of(sample)], evidence).chunks():
        for sums in by_version:
            sums.add(cells, x, x**2)
    deviation = np.sqrt(by_version[0].contrast().spread / evidence.weight.sum())
    slopes = [flipped(sums, sample, deviation) for sums in by_version]
    return Variation.of(slopes, sample.probabilities, size).p_value
