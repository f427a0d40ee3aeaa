"""The candidate rules of one set of rows, proposed once and searched once.

Selection, the table of modifiers and the posterior over rules all draw on this pool.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from cre_bayes.rules.candidates import Candidates
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.refine import Refiner
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.search import Bar, Search
from cre_bayes.rules.settings import Discovery
from cre_bayes.rules.singles import Singles, single_conditions

# The trees' random numbers are fixed, so that the pool is a function of the scores.
TREE_SEED = 0


class Searched(NamedTuple):
    candidates: Candidates  # the trees' proposals, and the rules that the search added
    best: list[Rule]  # those that explain most beyond their penalties, with rounded thresholds


@dataclass(frozen=True)
class Pool:
    proposals: Candidates  # of the trees, after the paper's filters
    singles: Singles
    refiner: Refiner
    bar: Bar

    @cached_property
    def searched(self) -> Searched:
        candidates = self.proposals.copy()
        # With unequal noise, no tree need split where the t statistic is largest.
        candidates.add(rules[0] for rules in self.singles.values() if rules)
        search = Search(candidates, self.refiner, self.bar)
        return Searched(candidates, search.rounded(search.best()))


def propose(evidence: Evidence, bar: Bar, settings: Discovery) -> Pool | None:
    """Grow the tree ensembles and filter their rules. Without a modifier there is no pool."""
    if not evidence.columns:
        return None
    depth = bar.budget.depth
    masks = Masks(evidence.columns)
    trees = Proposer.fit(evidence, depth, settings, TREE_SEED)
    proposals = Candidates(trees.rules(), evidence, masks, settings)
    proposals.filter()
    return Pool(
        proposals,
        single_conditions(evidence, bar.budget, settings),
        Refiner(evidence, masks, evidence.axes, depth, settings),
        bar,
    )
