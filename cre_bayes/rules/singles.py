"""Each variable's one-condition rules on the coarse grid, ranked from sums by bin."""

import numpy as np

from cre_bayes.data.columns.variables import Variable
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.contrast import contrast, summands
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.filters import is_extreme
from cre_bayes.rules.rule import Rule, rule_of
from cre_bayes.rules.settings import Discovery

Singles = dict[Variable, list[Rule]]


def single_conditions(evidence: Evidence, budget: Budget, settings: Discovery) -> Singles:
    """Rank each variable's rules, best first, by t² / 2 plus the log of their Bonferroni weight."""
    values = np.vstack([evidence.count, summands(evidence, [evidence.residual])])
    ranked = {}
    for variable, column in evidence.columns.items():
        axis = budget.splits[variable].axis
        by_bin = axis.sums(column, values)
        ranked[variable] = _ranked(axis, by_bin[0], by_bin[1:], budget, settings)
    return ranked


def _ranked(
    axis: Axis, rows: np.ndarray, sums: np.ndarray, budget: Budget, settings: Discovery
) -> list[Rule]:
    log_odds = {}
    for bins in _sides(axis, weight=sums[0], total=sums[3]):
        inside = np.bincount(bins, minlength=len(rows)) > 0
        compared = contrast(sums.sum(axis=1), sums @ inside[:, None])
        if is_extreme(inside, rows, settings) or not compared.varies:
            continue
        share = rows[inside].sum() / rows.sum()
        rule = rule_of([axis.readable(axis.condition(bins), share)])
        log_odds[rule] = compared.t_squared.item() / 2 + np.log(budget.share(rule))
    return sorted(log_odds, key=lambda rule: -log_odds[rule])


def _sides(axis: Axis, weight: np.ndarray, total: np.ndarray) -> list[np.ndarray]:
    """List the bins on one side of each cut, and for a category each level alone."""
    orders = axis.orders(weight, total)
    sides = [order[:end] for order in orders for end in range(1, len(order))]
    if axis.variable.unordered:
        sides += list(orders[0][1:-1, None])
    return sides
