"""The three ways to come by rules that can be tested honestly, behind one interface."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from cre_bayes.data.splitting import Split, half_of, require_both_arms
from cre_bayes.data.study import Study
from cre_bayes.diagnostics.heterogeneity import calibration
from cre_bayes.inference.prespecified import Named, parse_subgroups
from cre_bayes.inference.pruning import Filter
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.settings import Discovery
from cre_bayes.scores.learners.base import Learner
from cre_bayes.scores.scoring import Scorer
from cre_bayes.selection.critical import CriticalValues, Shortlist
from cre_bayes.selection.discover import Discovered, discover
from cre_bayes.selection.filtering import HeldOutFilter, SelectiveFilter
from cre_bayes.selection.pool import Pool, propose

SHORTLIST_LEVEL = 0.05  # whatever `significance` is, since the other half does the testing


@dataclass(frozen=True)
class Search(ABC):
    """Says which rows find the rules, which rows measure them, and how they are tested."""

    name: ClassVar[str]  # as in the settings of a result

    @abstractmethod
    def finder(
        self, scored: ScoredStudy, scorer: Scorer, learner: Learner, is_same: bool, seed: int
    ) -> ScoredStudy:
        """Return the fit that rules are proposed from.

        `scored` is the fit of all the rows, and `is_same` says whether `learner` made it.
        """

    @abstractmethod
    def select(
        self, pool: Pool | None, finder: ScoredStudy, settings: Discovery, seed: int
    ) -> Discovered:
        """Choose the rules to be tested. `pool` holds the candidates from all the rows."""

    @abstractmethod
    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        """Return the test that decides which of the chosen rules are reported."""

    @abstractmethod
    def calibration(
        self, scored: ScoredStudy, finder: ScoredStudy, depth: int, settings: Discovery, seed: int
    ) -> tuple[float, float]:
        """Return the calibration slope of predictions from half the rows, and its error."""

    def split(self, discovery_share: float, seed: int) -> Split:
        """Say how the rows are dealt into halves and folds."""
        return Split(0.5, seed)

    def check(self, study: Study) -> None:
        """Refuse a study that is too small for this search."""
        require_both_arms(study)

    def evidence(self, scored: ScoredStudy, finder: ScoredStudy) -> Evidence:
        """Return what the candidates from all the rows are proposed from."""
        return scored.evidence()

    def named(self, study: Study) -> dict[str, Named]:
        """Return the subgroups that were named in advance, by their text."""
        return parse_subgroups(study)

    def measured(self, study: Study) -> np.ndarray:
        """Say which cells measure the rules."""
        return np.ones(len(study), bool)


class SampleSplit(Search):
    """One half of the rows finds the rules, and the other half tests them, as in the paper."""

    name = "split"

    def finder(
        self, scored: ScoredStudy, scorer: Scorer, learner: Learner, is_same: bool, seed: int
    ) -> ScoredStudy:
        return scorer.discovery_half().score(learner, seed)

    def select(
        self, pool: Pool | None, finder: ScoredStudy, settings: Discovery, seed: int
    ) -> Discovered:
        if pool is None:
            return Discovered()
        shortlist = Shortlist(finder, pool.critical.weights, SHORTLIST_LEVEL)
        return discover(propose(finder.evidence(), shortlist, settings), settings, seed)

    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        return HeldOutFilter(discovered, critical.significance)

    def calibration(
        self, scored: ScoredStudy, finder: ScoredStudy, depth: int, settings: Discovery, seed: int
    ) -> tuple[float, float]:
        return calibration(scored, finder, depth, settings, seed)

    def split(self, discovery_share: float, seed: int) -> Split:
        return Split(discovery_share, seed, order="design")

    def check(self, study: Study) -> None:
        for discovery in (True, False):
            require_both_arms(half_of(study, discovery), split=True)
        super().check(study)

    def measured(self, study: Study) -> np.ndarray:
        return ~study.discovery


class AllRows(Search):
    """Every row both finds and tests the rules, by selective inference."""

    name = "all"

    def finder(
        self, scored: ScoredStudy, scorer: Scorer, learner: Learner, is_same: bool, seed: int
    ) -> ScoredStudy:
        return scored if is_same else scorer.score(learner, seed)

    def select(
        self, pool: Pool | None, finder: ScoredStudy, settings: Discovery, seed: int
    ) -> Discovered:
        # Only fresh rows could choose between a rule and its rivals.
        return discover(pool, replace(settings, rivals=0), seed)

    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        return SelectiveFilter(discovered, critical.significance, critical)

    def calibration(
        self, scored: ScoredStudy, finder: ScoredStudy, depth: int, settings: Discovery, seed: int
    ) -> tuple[float, float]:
        return calibration(scored, None, depth, settings, seed)

    def evidence(self, scored: ScoredStudy, finder: ScoredStudy) -> Evidence:
        return replace(scored.evidence(), pseudo_outcome=finder.proposed)


@dataclass(frozen=True)
class GivenRules(Search):
    """The rules were found in another study, so every row measures them, and all are kept."""

    name = "none"
    given: Discovered = field(default_factory=Discovered)
    subgroups: dict[str, Named] = field(default_factory=dict)

    def named(self, study: Study) -> dict[str, Named]:
        return self.subgroups

    def finder(
        self, scored: ScoredStudy, scorer: Scorer, learner: Learner, is_same: bool, seed: int
    ) -> ScoredStudy:
        return scored

    def select(
        self, pool: Pool | None, finder: ScoredStudy, settings: Discovery, seed: int
    ) -> Discovered:
        return self.given

    def filter(self, discovered: Discovered, critical: CriticalValues) -> Filter:
        return HeldOutFilter(discovered, level=1.0)

    def calibration(
        self, scored: ScoredStudy, finder: ScoredStudy, depth: int, settings: Discovery, seed: int
    ) -> tuple[float, float]:
        return np.nan, np.nan


# Those that the setting `search` may name.
SEARCHES: dict[str, Search] = {"split": SampleSplit(), "all": AllRows()}
