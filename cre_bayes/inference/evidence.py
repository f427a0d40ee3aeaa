"""The scores as the search for rules sees them: within any sites, and outside any blind spot."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cre_bayes._utils.batching import batches, spaced
from cre_bayes._utils.numerics import TINY
from cre_bayes.data.sites import site_level
from cre_bayes.data.variables import Variable
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.evidence import Evidence


def evidence_of(scored: ScoredStudy) -> Evidence:
    view = SearchView(scored)
    scores = scored.scores
    site = scored.study.site
    return Evidence(
        scored.modifiers,
        scored.proposed - view.site_excess(scores.weight * scored.proposed),
        count=scores.count,
        mass=view.where_visible(scored.study.mass),
        weight=view.where_visible(scores.weight),
        total=view.total(scores.total),
        within=view.where_visible(scores.within),
        pooled=view.where_visible(scored.noise.pooled),
        cluster=scores.cluster,
        draws=view.drawn_totals if scored.draw_count else None,
        strata=scored.strata if site is None else site,
        of_sites=None if site is None else view.of_sites,
    )


@dataclass(frozen=True)
class SearchView:
    scored: ScoredStudy

    @cached_property
    def of_sites(self) -> frozenset[Variable]:
        return site_level(self.scored.study).intersection(self.scored.modifiers)

    def total(self, total: np.ndarray) -> np.ndarray:
        return self.where_visible(total - self._between_sites)

    def drawn_totals(self, count: int) -> Iterator[np.ndarray]:
        """Yield the totals under each of so many of the learner's draws, in batches."""
        scored = self.scored
        for batch in batches(spaced(scored.draw_count, count), len(scored.study)):
            yield self.total(scored.on_scale(*scored.at(batch).totals))

    def where_visible(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.scored.visible, values, 0) if self.scored.blind_spots else values

    def site_excess(self, total: np.ndarray) -> np.ndarray | float:
        """Return how far each cell's site exceeds the mean, unless a rule may describe sites."""
        site = self.scored.study.site
        if site is None or self.of_sites:
            return 0.0
        weight = self.scored.scores.weight
        means = np.bincount(site, total) / np.bincount(site, weight).clip(TINY)
        return means[site] - total.sum() / weight.sum()

    @cached_property
    def _between_sites(self) -> np.ndarray | float:
        """What the sites' own effects add to each cell's total."""
        scores = self.scored.scores
        return (
            0.0
            if self.scored.study.site is None
            else scores.weight * self.site_excess(scores.total)
        )
