"""Draws of the effect in any rows: the posterior over rules, and beside it that of any sites."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from cre_bayes._utils.exceptions import DataError
from cre_bayes.data.columns.new_rows import encode_new
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.joined import with_joined
from cre_bayes.data.variables import factorize
from cre_bayes.inference.mixtures import Mixed
from cre_bayes.posterior.moments import grouping
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.terms import Term, mentioned
from cre_bayes.posterior.unknown_values import IMPUTATIONS, Imputed, Imputer
from cre_bayes.rules.rule import Columns
from cre_bayes.sites.hierarchy import NEW, SitePosterior, noise_of

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

AT_ONCE = 500  # rows, groups or sites whose draws are held together
SUMMED_AT_ONCE = 5_000  # rows whose terms are held together


class Points(NamedTuple):
    """Some rows or groups, as all that their draws need."""

    values: np.ndarray  # terms × points
    site_effects: np.ndarray | None  # draws × points, less what the modifiers explain
    imputed: Imputed | None = None  # for rows
    # A group's log ratio is the offset, plus the slope times a weighted mean of its rows'.
    offset: np.ndarray | float = 0.0
    slope: np.ndarray | float = 1.0


@dataclass(frozen=True)
class RowEffects:
    found: Findings
    posterior: Posterior
    sites: SitePosterior | None

    @classmethod
    def of(cls, found: Findings) -> RowEffects:
        """Take the default priors."""
        assert found.averaging.posterior is not None
        return cls(found, found.averaging.posterior, found.averaging.site_posterior)

    def draws(self, posterior: Posterior, points: Points) -> np.ndarray:
        """Return draws × points, from this posterior or from its part in which effects vary."""
        effects = posterior.effects(points.values)
        if points.imputed is not None and points.imputed.uncertain:
            effects += _by_imputation(posterior, points.imputed)
        if points.site_effects is not None:
            effects += points.site_effects - posterior.overall[:, None]
        return points.offset + points.slope * effects

    def spread(self, posterior: Posterior) -> np.ndarray:
        """Return draws of the effects' standard deviation, with that between any sites."""
        between = 0.0 if self.sites is None else self.sites.unexplained[0]
        return np.hypot(posterior.spread, between)

    def rows(self, frame: pd.DataFrame) -> Iterator[Points]:
        """Yield a table's rows, a few at a time."""
        site = self._site_of(frame)
        terms = self.posterior.sums.basis.terms
        for cells, columns in _pieces(self._columns(frame), len(frame), AT_ONCE):
            imputed = self._imputer.imputed(terms, columns, cells.stop - cells.start)
            effects = None if self.sites is None else self._at_sites(site[cells])
            yield Points(imputed.centre, effects, imputed)

    def groups(
        self, frame: pd.DataFrame, group: np.ndarray, weight: np.ndarray
    ) -> Iterator[Points]:
        """Yield a table's groups. Effects are linear in the terms, so the terms' means serve."""
        columns = self._columns(frame)
        sites, site = np.unique(self._site_of(frame), return_inverse=True)
        slope = np.ones(group.max() + 1)
        offset = np.zeros(len(slope))
        if self.posterior.sums.prognosis is not None:
            effect, mixed = self._at_the_mean(columns, sites, site, weight)
            value, weight = mixed.by_group(group)
            slope = np.bincount(group, weight)
            offset = value - np.bincount(group, weight * effect)
        share = weight / np.bincount(group, weight)[group]

        members = grouping(group, share)
        terms = self.posterior.sums.basis.terms
        means = np.zeros((len(terms), members.shape[0]))
        for cells, values in self._values(terms, columns, len(frame)):
            present = np.unique(group[cells])
            means[:, present] += (members[:, cells][present] @ values.T).T

        by_site = sparse.csc_array((share, (site, group)))
        for own in np.array_split(np.arange(means.shape[1]), 1 + means.shape[1] // AT_ONCE):
            effects = None if self.sites is None else self._over_sites(sites, by_site[:, own])
            yield Points(means[:, own], effects, None, offset[own], slope[own])

    def _at_the_mean(
        self, columns: Columns, sites: np.ndarray, site: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, Mixed]:
        """Return each row's posterior mean log ratio, and its outcomes under that."""
        posterior = self.posterior.of_effects
        sums = posterior.sums
        assert sums.prognosis is not None
        terms, _, unit = sums.basis
        at_zero = posterior.effects(np.zeros((len(terms), 1))).mean()
        effect = at_zero + self._linear(terms, posterior.means / unit, columns, site)
        intercept, *slopes = sums.prognosis.coefficients
        prognosis = intercept + self._linear(sums.prognosis.terms, np.array(slopes), columns, site)
        if self.sites is not None:
            pieces = np.array_split(sites, 1 + len(sites) // AT_ONCE)
            means = np.concatenate([self._given_spread(own)[0].mean(axis=0) for own in pieces])
            effect += means[site] - posterior.overall.mean()
            if (each := self.sites.sites.each) is not None:
                prognosis += np.where(sites >= 0, each.offset[sites.clip(0)], 0)[site]
        return effect, Mixed.of(sums.prognosis.mixture, prognosis, effect, weight)

    def _linear(
        self, terms: Sequence[Term], slopes: np.ndarray, columns: Columns, site: np.ndarray
    ) -> np.ndarray:
        return np.concatenate([slopes @ x for _, x in self._values(terms, columns, len(site))])

    def _values(
        self, terms: Sequence[Term], columns: Columns, rows: int
    ) -> Iterator[tuple[slice, np.ndarray]]:
        for cells, own in _pieces(columns, rows, SUMMED_AT_ONCE):
            yield cells, self._imputer.centre(terms, own, cells.stop - cells.start)

    def _columns(self, frame: pd.DataFrame) -> Columns:
        sums = self.posterior.sums
        terms = [*sums.basis.terms, *(sums.prognosis.terms if sums.prognosis else [])]
        only_named = [v for v in sums.variables if v.name not in self.found.about.roles.modifiers]
        return encode_new((v for term in terms for v in mentioned(term)), frame, only_named)

    @cached_property
    def _imputer(self) -> Imputer:
        sums = self.posterior.sums
        inclusion = self.posterior.inclusion.copy()
        inclusion[sums.clear] = 1  # other terms together may stand in for a clear rule
        return Imputer.of(sums.distributions, sums.terms, inclusion)

    def _site_of(self, frame: pd.DataFrame) -> np.ndarray:
        """Number each row's site as the study did. A new site's number is negative."""
        name = self.found.about.roles.cluster
        frame = with_joined(frame, self.found.about.roles.cluster_parts)
        if self.sites is None or not {name, str(name)} & set(frame.columns):
            return np.full(len(frame), NEW)
        codes, labels = factorize(column_of(frame, name))
        each = self.sites.sites.each
        if each is None and labels:
            raise DataError(
                f"The result was saved with rows=False, so it has no site's own effect, and cannot "
                f"tell a new site from its own. Leave out column {name!r}, for the effect at a new "
                "site; or use the full result."
            )
        known = {} if each is None else {text: i for i, text in enumerate(each.labels)}
        new = (NEW - 1 - zlib.crc32(text.encode(errors="replace")) for text in labels)
        return np.array([*map(known.get, labels, new), NEW])[codes]

    def _at_sites(self, site: np.ndarray) -> np.ndarray:
        distinct, which = np.unique(site, return_inverse=True)
        mean, variance = self._given_spread(distinct)
        return (mean + _noise(variance, distinct))[:, which]

    def _over_sites(self, sites: np.ndarray, shares: sparse.csc_array) -> np.ndarray:
        """Draw mixtures of the sites' effects, given as sites × groups."""
        by_site = shares.tocsr()
        mean = variance = np.zeros((1, 1))
        for own in np.array_split(np.arange(len(sites)), 1 + len(sites) // AT_ONCE):
            means, variances = self._given_spread(sites[own])
            mean = mean + means @ by_site[own]
            variance = variance + variances @ by_site[own].power(2)
        largest = sites[shares.argmax(axis=0).ravel()]
        return mean + _noise(variance, largest)

    def _given_spread(self, sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of what some sites add, as draws × sites."""
        assert self.sites is not None
        spread, level = self.sites.unexplained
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
        overall = self.posterior.of_effects.overall.mean()
        return overall - self.sites.sites.gap - self.sites.sites.each.share @ self.sites.means


def _noise(variance: np.ndarray, sites: np.ndarray) -> np.ndarray:
    """Return draws × sites. They are centred, so that Monte Carlo error moves no estimate."""
    noise = np.sqrt(variance) * noise_of(sites)
    return noise - noise.mean(axis=0)


def _by_imputation(posterior: Posterior, imputed: Imputed) -> np.ndarray:
    """Return draws × rows: what each draw's own imputation of the missing values adds."""
    slopes = posterior.times(np.diag(1 / posterior.sums.basis.unit)[:, imputed.uncertain])
    in_turn = slopes.reshape(-1, IMPUTATIONS, slopes.shape[1]).transpose(1, 0, 2)
    added = (in_turn @ imputed.departures).transpose(1, 0, 2).reshape(len(slopes), -1)
    return added - added.mean(axis=0)


def _pieces(columns: Columns, rows: int, size: int) -> Iterator[tuple[slice, Columns]]:
    for start in range(0, rows, size):
        cells = slice(start, min(start + size, rows))
        yield cells, {variable: values[cells] for variable, values in columns.items()}
