"""The candidate rules of one set of rows, proposed once and searched once.

Selection, the table of modifiers and the posterior over rules all draw on this pool.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cre_bayes.data.variables import Variable
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.candidates import CandidateSet, is_extreme
from cre_bayes.rules.contrast import contrast, summands
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.generate import Proposer
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Rule, rule_of
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection.refine import Refiner
from cre_bayes.selection.search import RuleSearch, RuleTest
from cre_bayes.selection.weights import BonferroniWeights

# The trees' random numbers are fixed, so that the pool is a function of the scores.
TREE_SEED = 0
Singles = dict[Variable, list[Rule]]


class Searched(NamedTuple):
    candidates: CandidateSet  # the trees' proposals, and the rules that the search added
    best: list[Rule]  # those that explain most beyond their penalties, with rounded thresholds


@dataclass(frozen=True)
class Pool:
    proposals: CandidateSet  # of the trees, after the paper's filters
    singles: Singles
    refiner: Refiner
    critical: RuleTest

    def with_rules(self, rules: list[Rule]) -> "Pool":
        """Add rules of the user's own. They pass no filter but that of their size."""
        if not rules:
            return self
        proposals = self.proposals.copy()
        proposals.insist_on(rules)
        return replace(self, proposals=proposals)

    def tested_by(self, critical: RuleTest) -> "Pool":
        return self if critical is self.critical else replace(self, critical=critical)

    @cached_property
    def searched(self) -> Searched:
        candidates = self.proposals.copy()
        # With unequal noise, no tree need split where the t statistic is largest.
        candidates.add(rules[0] for rules in self.singles.values() if rules)
        search = RuleSearch(candidates, self.refiner, self.critical)
        return Searched(candidates, search.rounded(search.best()))


def pool_of(evidence: Evidence, critical: RuleTest, settings: Discovery) -> Pool | None:
    """Grow the tree ensembles and filter their rules. Without a modifier there is no pool."""
    if not evidence.columns:
        return None
    depth = critical.weights.depth
    masks = Masks(evidence.columns)
    trees = Proposer.fit(evidence, depth, settings, TREE_SEED)
    proposals = CandidateSet(trees.rules(), evidence, masks, settings)
    proposals.filter()
    return Pool(
        proposals,
        single_conditions(evidence, critical.weights, settings),
        Refiner(evidence, masks, evidence.axes, depth, settings),
        critical,
    )


def single_conditions(
    evidence: Evidence, weights: BonferroniWeights, settings: Discovery
) -> Singles:
    """Rank each variable's rules, best first, by t² / 2 plus the log of their Bonferroni weight."""
    values = np.vstack([evidence.count, summands(evidence, [evidence.residual])])
    ranked = {}
    for variable, column in evidence.columns.items():
        axis = weights.splits[variable].axis
        by_bin = axis.sums(column, values)
        ranked[variable] = _ranked(axis, by_bin[0], by_bin[1:], weights, settings)
    return ranked


def _ranked(
    axis: Axis, rows: np.ndarray, sums: np.ndarray, weights: BonferroniWeights, settings: Discovery
) -> list[Rule]:
    log_odds = {}
    for bins in _sides(axis, weight=sums[0], total=sums[3]):
        inside = np.bincount(bins, minlength=len(rows)) > 0
        compared = contrast(sums.sum(axis=1), sums @ inside[:, None])
        if is_extreme(inside, rows, settings) or not compared.varies:
            continue
        share = rows[inside].sum() / rows.sum()
        rule = rule_of([axis.readable(axis.condition(bins), share)])
        log_odds[rule] = compared.t_squared.item() / 2 + np.log(weights.share(rule))
    return sorted(log_odds, key=lambda rule: -log_odds[rule])


def _sides(axis: Axis, weight: np.ndarray, total: np.ndarray) -> list[np.ndarray]:
    """List the bins on one side of each cut, and for a category each level alone."""
    orders = axis.orders(weight, total)
    sides = [order[:end] for order in orders for end in range(1, len(order))]
    if axis.variable.unordered:
        sides += list(orders[0][1:-1, None])
    return sides
