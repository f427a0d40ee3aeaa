"""One variable's one-condition rules on the coarse grid, ranked from sums by bin."""

import numpy as np

from cre_bayes.data.columns.variables import Variable
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.filters import is_extreme
from cre_bayes.rules.rule import Rule, rule_of
from cre_bayes.rules.settings import Discovery


def single_conditions(
    variable: Variable, evidence: Evidence, budget: Budget, settings: Discovery
) -> list[Rule]:
    """Best first, by t² / 2 plus the log of their share."""
    axis, mean = budget.splits[variable].axis, evidence.total.sum() / evidence.weight.sum()
    residual = evidence.total - evidence.weight * mean
    squares = evidence.squares(residual)
    codes, size = axis.codes(evidence.columns[variable]).astype(np.intp), len(axis.present)
    by_cell = evidence.count, evidence.weight, residual, squares, evidence.pooled
    count, weight, total, *variances = (np.bincount(codes, each, size) for each in by_cell)
    orders = axis.orders(weight, total)
    sides = [order[:end] for order in orders for end in range(1, len(order))]
    sides += [orders[0][[i]] for i in range(1, len(orders[0]) - 1)] if variable.unordered else []
    log_odds = {}
    for bins in sides:
        inside = np.bincount(bins, minlength=size) > 0
        weights = weight[inside].sum(), weight[~inside].sum()
        if is_extreme(inside, count, settings) or not all(weights):
            continue
        rule = rule_of([axis.readable(axis.condition(bins), count[inside].sum() / count.sum())])
        pull = np.where(inside, 1 / weights[0], -1 / weights[1])
        t_squared = (pull @ total) ** 2 / max(*(pull**2 @ each for each in variances), 1e-300)
        log_odds[rule] = t_squared / 2 + np.log(budget.share(rule))
    return sorted(log_odds, key=lambda rule: -log_odds[rule])
