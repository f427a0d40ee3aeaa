"""Draws of the effect in any rows: the posterior over rules, and beside it that of any sites."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.variables import factorize
from cre_bayes.findings import Findings
from cre_bayes.inference.averaging.moments import grouping
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.terms import Term, chunks, mentioned, straightened
from cre_bayes.inference.hierarchy import BANK, SitePosterior

AT_ONCE = 500  # rows, groups or sites whose draws are held together


class Points(NamedTuple):
    """Some rows or groups, as all that their draws need."""

    values: np.ndarray  # terms × points
    site_effects: np.ndarray | None  # draws × points, less what the modifiers explain


@dataclass(frozen=True)
class RowEffects:
    found: Findings
    posterior: Posterior
    sites: SitePosterior | None

    @classmethod
    def of(cls, found: Findings) -> "RowEffects":
        """Take the default priors."""
        assert found.averaged is not None
        return cls(found, found.averaged, found.site_posterior)

    def draws(self, posterior: Posterior, points: Points) -> np.ndarray:
        """Return draws × points, from this posterior or from its part in which effects vary."""
        effects = posterior.effects(points.values)
        if points.site_effects is None:
            return effects
        return effects - posterior.overall[:, None] + points.site_effects

    def spread(self, posterior: Posterior) -> np.ndarray:
        """Return draws of the effects' standard deviation, with that between any sites."""
        between = 0.0 if self.sites is None else self.sites.unexplained[0]
        return np.hypot(posterior.spread, between)

    def rows(self, frame: pd.DataFrame, straight: bool = False) -> Iterator[Points]:
        """Yield a table's rows, a few at a time. With `straight`, trends are straight lines."""
        site = self._site_of(frame)
        terms = self.posterior.sums.terms
        if straight:
            terms = [straightened(term) for term in terms]
        for cells, values in _values(terms, frame):
            for own in np.array_split(np.arange(values.shape[1]), 1 + values.shape[1] // AT_ONCE):
                effects = None if self.sites is None else self._at_sites(site[cells][own])
                yield Points(values[:, own], effects)

    def groups(
        self, frame: pd.DataFrame, group: np.ndarray, weight: np.ndarray
    ) -> Iterator[Points]:
        """Yield the means of a table's groups. Effects are linear in the terms, so those serve."""
        share = weight / np.bincount(group, weight)[group]
        members = grouping(group, share)
        means = np.zeros((len(self.posterior.sums.terms), members.shape[0]))
        for cells, values in _values(self.posterior.sums.terms, frame):
            present = np.unique(group[cells])
            means[:, present] += (members[:, cells][present] @ values.T).T
        sites, site = np.unique(self._site_of(frame), return_inverse=True)
        by_site = sparse.csc_array((share, (site, group)))
        for own in np.array_split(np.arange(means.shape[1]), 1 + means.shape[1] // AT_ONCE):
            effects = None if self.sites is None else self._over_sites(sites, by_site[:, own])
            yield Points(means[:, own], effects)

    def _site_of(self, frame: pd.DataFrame) -> np.ndarray:
        """Number each row's site as the study did. New sites count down from -1."""
        name = self.found.about.roles.cluster
        if self.sites is None or not {name, str(name)} & set(frame.columns):
            return np.full(len(frame), -1)
        each = self.sites.sites.each
        known = {} if each is None else {text: i for i, text in enumerate(each.labels)}
        codes, labels = factorize(column_of(frame, name))
        return np.array([*(known.get(text, -2 - i) for i, text in enumerate(labels)), -1])[codes]

    def _at_sites(self, site: np.ndarray) -> np.ndarray:
        assert self.sites is not None
        distinct, which = np.unique(site, return_inverse=True)
        mean, variance = self._given_spread(distinct)
        return (mean + self._noise(variance, distinct))[:, which]

    def _over_sites(self, sites: np.ndarray, shares: sparse.csc_array) -> np.ndarray:
        """Draw mixtures of the sites' effects, given as sites × groups."""
        assert self.sites is not None
        by_site = shares.tocsr()
        mean = variance = np.zeros((1, 1))
        for own in np.array_split(np.arange(len(sites)), 1 + len(sites) // AT_ONCE):
            means, variances = self._given_spread(sites[own])
            mean = mean + means @ by_site[own]
            variance = variance + variances @ by_site[own].power(2)
        largest = sites[shares.argmax(axis=0).ravel()]
        return mean + self._noise(variance, largest)

    def _noise(self, variance: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """Return draws × sites. They are centred, so that Monte Carlo error moves no estimate."""
        assert self.sites is not None
        noise = np.sqrt(variance) * self.sites.noise[:, sites % BANK]
        return noise - noise.mean(axis=0)

    def _given_spread(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of what some sites add, as draws × sites."""
        assert self.sites is not None
        spread, level = self.sites.unexplained
        level = level - level.mean() + self.posterior.of_effects.overall.mean()
        mean, variance = (
            np.repeat(each[:, None], len(sites), axis=1) for each in (level, spread**2)
        )
        known = sites >= 0
        if known.any():
            assert self.sites.sites.each is not None
            mean[:, known], variance[:, known] = self.sites.given_spread(sites[known])
            mean[:, known] += self._recentring - self.sites.sites.each.explained[sites[known]]
        return mean, variance

    @cached_property
    def _recentring(self) -> float:
        """What makes the study's own rows average to the shrunk overall effect."""
        assert self.sites is not None and self.sites.sites.each is not None
        return (
            self.posterior.of_effects.overall.mean()
            - self.sites.sites.each.share @ self.sites.means
        )


def _values(terms: Sequence[Term], frame: pd.DataFrame) -> Iterator[tuple[slice, np.ndarray]]:
    columns = encode_new((variable for term in terms for variable in mentioned(term)), frame)
    for cells, design in chunks(terms, columns, len(frame)):
        yield cells, design[1:]
