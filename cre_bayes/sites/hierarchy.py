"""The hierarchical model of the sites' effects.

Each site's estimate is normal around its true effect, and those are normal around a mean with a
standard deviation τ, the spread. The mean has a flat prior, and τ a half-t one. Given τ everything
is conjugate, so the posterior is computed on a grid of τ (Gelman and others 2013, section 5.4).
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import special, stats

from cre_bayes._utils.numerics import TINY_ERROR

PRIOR_DOF = 4
POINTS = 150  # over all the spreads that there could be, and as many near the likeliest
DRAWS = 2_000
FIRST_STREAMS = 256
NEW = -1  # the number of a site that is not the study's. Those with labels lie below it.


@dataclass(frozen=True)
class Hierarchy:
    """What the sites say of each spread on a grid. No prior has a part in it."""

    spread: np.ndarray
    log_likelihood: np.ndarray
    # The mean's posterior, given each spread.
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def fit(cls, value: np.ndarray, variance: np.ndarray) -> "Hierarchy":
        known = np.isfinite(variance)
        value = value[known]
        variance = variance[known].clip(TINY_ERROR)
        least = 0.01 / np.sqrt((1 / variance).sum())
        most = 30 * np.sqrt(value.var() + np.median(variance))
        wide = cls._on(np.r_[0, np.geomspace(least, most, POINTS)], value, variance)
        likely = np.flatnonzero(wide.log_likelihood > wide.log_likelihood.max() - 8)
        low, high = wide.spread[np.clip([likely[0] - 1, likely[-1] + 1], 0, POINTS)]
        return cls._on(np.union1d(wide.spread, np.linspace(low, high, POINTS)), value, variance)

    @classmethod
    def _on(cls, spreads: np.ndarray, value: np.ndarray, variance: np.ndarray) -> "Hierarchy":
        rows = []
        for spread in spreads:
            weight = 1 / (variance + spread**2)
            precision = weight.sum()
            mean = weight @ value / precision
            fit = np.log(weight).sum() - np.log(precision) - weight @ (value - mean) ** 2
            rows.append([fit / 2, mean, 1 / precision])
        return cls(spreads, *np.transpose(rows))

    def draws(self, prior_scale: float) -> tuple[np.ndarray, np.ndarray]:
        """Return draws of the spread and of the mean. Their quantiles are evenly spaced."""
        log_density = self.log_likelihood + stats.t.logpdf(self.spread / prior_scale, PRIOR_DOF)
        density = np.exp(log_density - log_density.max())
        mass = np.r_[0, np.cumsum(np.diff(self.spread) * (density[1:] + density[:-1]))]
        spread = np.interp(_evenly(0), mass / mass[-1], self.spread)
        mean, variance = (
            np.interp(spread, self.spread, each) for each in (self.mean, self.variance)
        )
        return spread, mean + np.sqrt(variance) * special.ndtri(_evenly(1))


@dataclass(frozen=True)
class SiteRows:
    """What is known of each site. A result that is saved without its rows has none of this."""

    labels: list[str]
    value: np.ndarray  # as in `SiteEffects`
    variance: np.ndarray
    is_estimable: np.ndarray
    share: np.ndarray  # of the population
    explained: np.ndarray  # how far the modifiers put its effect above the overall one
    offset: np.ndarray  # on a scale of ratios, what it adds to its rows' prognoses
    rows: np.ndarray  # sites × arms
    events: np.ndarray | None


@dataclass(frozen=True)
class Sites:
    count: int
    p_value: float  # of Cochran's Q, against one effect in all
    prior_scale: float  # the default
    whole: Hierarchy
    unexplained: Hierarchy  # of the effects less what the modifiers explain
    each: SiteRows | None
    gap: float  # how far the overall log ratio exceeds the mean of the sites'; 0 for differences

    def posterior(self) -> "SitePosterior":
        return SitePosterior(self, self.prior_scale)


@dataclass(frozen=True)
class SitePosterior:
    sites: Sites
    prior_scale: float

    @cached_property
    def whole(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sites.whole.draws(self.prior_scale)

    @cached_property
    def unexplained(self) -> tuple[np.ndarray, np.ndarray]:
        return self.sites.unexplained.draws(self.prior_scale)

    def given_spread(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of some sites' effects, as draws × sites."""
        each = self.sites.each
        assert each is not None
        spread, mean = (part[:, None] for part in self.whole)
        own = spread**2 / (spread**2 + each.variance[sites].clip(TINY_ERROR))
        return mean + own * (each.value[sites] - mean), (1 - own) * spread**2

    def effects(self, sites: np.ndarray) -> np.ndarray:
        """Return draws × sites."""
        mean, variance = self.given_spread(sites)
        return mean + np.sqrt(variance) * noise_of(sites)

    def at_new_site(self) -> np.ndarray:
        spread, mean = self.whole
        return mean + spread * noise_of(np.array([NEW]))[:, 0]

    @cached_property
    def means(self) -> np.ndarray:
        """Each site's posterior mean."""
        assert self.sites.each is not None
        pieces = np.array_split(np.arange(len(self.sites.each.labels)), 1 + self.sites.count // 500)
        return np.concatenate([self.given_spread(each)[0].mean(axis=0) for each in pieces])


def noise_of(sites: np.ndarray) -> np.ndarray:
    """Return draws × sites of standard normal noise. Each site has its own, the same every time."""
    noise = _first_streams()[:, sites.clip(NEW, FIRST_STREAMS - 1)]
    for place in np.flatnonzero((sites < NEW) | (sites >= FIRST_STREAMS - 1)):
        site = int(sites[place])
        noise[:, place] = np.random.default_rng([abs(site), site < 0, 1]).permutation(
            noise[:, place]
        )
    return noise


@cache
def _first_streams() -> np.ndarray:
    """The noise of the first sites, drawn together; and last that of `NEW`."""
    quantiles = np.tile(special.ndtri(_evenly(2))[:, None], FIRST_STREAMS)
    return np.random.default_rng(3).permuted(quantiles, axis=0)


def p_value_of_q(value: np.ndarray, variance: np.ndarray) -> float:
    weight = 1 / variance.clip(TINY_ERROR)
    q = weight @ (value - np.average(value, weights=weight)) ** 2
    return float(stats.chi2.sf(q, np.count_nonzero(weight) - 1))


def _evenly(seed: int) -> np.ndarray:
    return (np.random.default_rng(seed).permutation(DRAWS) + 0.5) / DRAWS
