"""The ways to come by rules that can be tested honestly, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.evidence import evidence_of
from cre_bayes.inference.prespecified import Named, parse_subgroups
from cre_bayes.inference.pruning import Filter
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection.critical import CriticalValues, Shortlist
from cre_bayes.selection.discover import Discovered, discover
from cre_bayes.selection.filtering import HeldOutFilter, SelectiveFilter
from cre_bayes.selection.pool import Pool, pool_of

SHORTLIST_LEVEL = 0.05  # whatever `significance` is, since the other half does the testing


@dataclass(frozen=True)
class Search(ABC):
    """Says which rows find the rules, which rows measure them, and how they are tested."""

    name: ClassVar[str]  # as in the settings of a result

    @abstractmethod
    def select(
        self, pool: Pool | None, critical: CriticalValues, settings: Discovery, seed: int
    ) -> Discovered:
        """Choose the rules to be tested, from the `candidates`."""

    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        """Return the test that decides which of the chosen rules are reported."""
        return HeldOutFilter(discovered, critical.significance)

    def judged(self, scored: ScoredStudy) -> ScoredStudy:
        """Return the scores that rules are judged on."""
        return scored

    def evidence(self, scored: ScoredStudy, finder: ScoredStudy) -> Evidence:
        """Return what the pool of all the rows is proposed from."""
        return evidence_of(scored)

    def candidates(
        self, pool: Pool | None, finder: ScoredStudy, settings: Discovery
    ) -> Pool | None:
        """Return the pool to select from, given that of all the rows."""
        return pool

    def named(self, study: Study) -> dict[str, Named]:
        """Return the subgroups that were named in advance, by their text."""
        return parse_subgroups(study)

    def measured(self, study: Study) -> np.ndarray:
        """Say which cells measure the rules."""
        return np.ones(len(study), bool)


class SampleSplit(Search):
    """One half of the rows finds the rules, and the other half tests them, as in the paper."""

    name = "split"

    def candidates(
        self, pool: Pool | None, finder: ScoredStudy, settings: Discovery
    ) -> Pool | None:
        if pool is None:
            return None
        shortlist = Shortlist(finder, pool.critical.weights, SHORTLIST_LEVEL)
        return pool_of(evidence_of(finder), shortlist, settings)

    def select(
        self, pool: Pool | None, critical: CriticalValues, settings: Discovery, seed: int
    ) -> Discovered:
        return discover(pool, settings, seed)

    def measured(self, study: Study) -> np.ndarray:
        return ~study.discovery


class AllRows(Search):
    """Every row both finds and tests the rules, by selective inference."""

    name = "all"

    def judged(self, scored: ScoredStudy) -> ScoredStudy:
        return scored.most_precise

    def evidence(self, scored: ScoredStudy, finder: ScoredStudy) -> Evidence:
        if len(finder.study) < len(scored.study):  # it was made for the split
            finder = scored
        return replace(evidence_of(scored), pseudo_outcome=finder.proposed)

    def select(
        self, pool: Pool | None, critical: CriticalValues, settings: Discovery, seed: int
    ) -> Discovered:
        # Only fresh rows could choose between a rule and its rivals.
        return discover(pool and pool.tested_by(critical), replace(settings, rivals=0), seed)

    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        return SelectiveFilter(discovered, critical.significance, critical)


@dataclass(frozen=True)
class FixedRules(Search):
    """The rules were fixed beforehand, so every row measures them, and all are kept."""

    name = "fixed"

    given: Discovered = field(default_factory=Discovered)

    def select(
        self, pool: Pool | None, critical: CriticalValues, settings: Discovery, seed: int
    ) -> Discovered:
        return self.given

    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        return HeldOutFilter(discovered, level=1.0)


@dataclass(frozen=True)
class EarlierRules(FixedRules):
    """The rules, and the subgroups beside them, are those of an earlier study."""

    name = "none"

    subgroups: dict[str, Named] = field(default_factory=dict)

    def named(self, study: Study) -> dict[str, Named]:
        return self.subgroups


# Those that the setting `search` may name.
SEARCHES: dict[str, Search] = {"all": AllRows(), "split": SampleSplit()}
