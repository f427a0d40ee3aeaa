"""The posterior over rules, as a result keeps it: sums from which it can be drawn again."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cre_bayes.posterior.posterior import PRIOR_PROBABILITY, Posterior
from cre_bayes.posterior.shrunk import Shrinkage
from cre_bayes.posterior.sums import TermSums

if TYPE_CHECKING:
    from cre_bayes.sites.hierarchy import SitePosterior, Sites


@dataclass(frozen=True)
class Averaging:
    term_sums: TermSums | None  # None in a result that an early release saved
    overall: np.ndarray  # the bootstrap's draws of the overall effect
    shrinkage: Shrinkage
    sites: Sites | None  # if the clusters hold both arms

    @cached_property
    def posterior(self) -> Posterior | None:
        """The posterior under the default prior."""
        if self.term_sums is None:
            return None
        return self.under(PRIOR_PROBABILITY, self.term_sums.size)

    @cached_property
    def site_posterior(self) -> SitePosterior | None:
        """The posterior of the sites' effects, under the default prior."""
        return None if self.sites is None else self.sites.posterior()

    @property
    def has_shrunk_estimates(self) -> bool:
        return "pruned" in self.shrinkage

    def under(self, prior_probability: float, size: float) -> Posterior:
        assert self.term_sums is not None
        return Posterior.sample(self.term_sums, prior_probability, size, self.overall)

    def changed(self, drawn: Posterior | None, **parts: Any) -> Averaging:
        """Replace parts that the draws do not rest on, so that `drawn` need not be drawn again."""
        new = replace(self, **parts)
        vars(new)["posterior"] = drawn
        return new
