"""The posterior-propagated bootstrap of any regression, from each unit's influence on it.

`bootstrap.py` sums the scores by pattern, which needs few patterns and scores that are the same for
every design. Here each replicate is the first-order change under Dirichlet weights instead.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.bootstrap import MOST_REPLACED, membership
from cre_bayes.inference.evidence import SearchView
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import standard_errors
from cre_bayes.inference.scored_study import ScoredStudy

DRAWS = 32  # of the learner
MOST_UNITS = 2_048  # beyond so many rows or clusters, they are reweighted in random groups


@dataclass(frozen=True)
class Multipliers:
    """One set of weights, so that the replicates of different regressions are drawn jointly."""

    scored: ScoredStudy
    size: int
    seed: int

    def replicates(self, fit: Projection) -> np.ndarray:
        """Return replicates × coefficients."""
        reweighted = self.reweighted(fit.hc0)
        departures = self._departures
        if departures is None:
            return fit.coefficients + reweighted
        # As in `bootstrap.py`, the learner's draws replace their own part of the sandwich.
        by_chance = departures.var(axis=0) @ fit.pull**2
        replaced = by_chance / (standard_errors(fit.hc0) ** 2).clip(TINY)
        drawn = np.resize(departures @ fit.pull.astype(np.float32), reweighted.shape)
        return fit.coefficients + reweighted * np.sqrt(1 - replaced.clip(max=MOST_REPLACED)) + drawn

    def reweighted(self, influence: np.ndarray) -> np.ndarray:
        """Return how far each replicate's weights move some estimates."""
        group = np.random.default_rng(0).permutation(len(influence)) % MOST_UNITS
        grouped = membership(group) @ influence
        moved = self._weights[:, : len(grouped)] @ grouped
        return moved * standard_errors(influence) / moved.std(axis=0).clip(TINY)

    @cached_property
    def _departures(self) -> np.ndarray | None:
        """Draws × cells: how far some of the learner's draws move each cell's total."""
        if not self.scored.draw_count:
            return None
        totals = SearchView(self.scored).drawn_totals(DRAWS)
        moved = np.vstack([(each - self.scored.scores.total).astype(np.float32) for each in totals])
        return moved - moved.mean(axis=0)

    @cached_property
    def _weights(self) -> np.ndarray:
        return np.random.default_rng(self.seed).standard_exponential((self.size, MOST_UNITS)) - 1
