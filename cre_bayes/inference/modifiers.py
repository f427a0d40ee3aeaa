"""Each variable's best single condition, on every row, with a test that allows for the search."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cre_bayes.data.columns.variables import Variable
from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.scores import Scored
from cre_bayes.parallel import Runner
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.filters import is_extreme
from cre_bayes.rules.rule import Rule, rule_of
from cre_bayes.rules.settings import Discovery


@dataclass(frozen=True)
class Modifiers:
    """Strongest first. A variable that leaves too few rows on one side is left out."""

    rules: list[Rule]
    allowance: Allowance  # each from a fit of its own


def rank_modifiers(
    scored: Scored, budget: Budget, settings: Discovery, runner: Runner
) -> Modifiers:
    task = partial(_best_split, scored, replace(budget, depth=1), settings)
    found = [each for each in runner.local().map(task, budget.splits, "Modifiers") if each]
    found.sort(key=lambda each: each[1].log_p_values[0])
    names = ("raw", "error", "freedom", "share")
    fields = {name: np.array([getattr(each[1], name)[0] for each in found]) for name in names}
    return Modifiers([each[0] for each in found], Allowance(**fields, significance=0.0))


def _best_split(
    scored: Scored, budget: Budget, settings: Discovery, variable: Variable
) -> tuple[Rule, Allowance] | None:
    """Chosen on sums by bin, then measured in full."""
    axis, scores, values = budget.splits[variable].axis, scored.scores, scored.columns[variable]
    residual = scores.total - scores.weight * scores.total.sum() / scores.weight.sum()
    squares = residual**2 / scores.count + scores.within
    codes, size = axis.codes(values).astype(np.intp), len(axis.present)
    each = (scores.weight, residual, squares, scored.noise.pooled, scores.count)
    sums = np.array([np.bincount(codes, column, size) for column in each])
    orders = axis.orders(sums[0], sums[1])
    sides = [order[:end] for order in orders for end in range(1, len(order))]
    sides += [orders[0][[i]] for i in range(1, len(orders[0]) - 1)] if variable.unordered else []
    options = {}
    for bins in sides:
        inside = np.isin(np.arange(size), bins)
        if (
            not is_extreme(inside, sums[4], settings)
            and sums[0, inside].any()
            and sums[0, ~inside].any()
        ):
            rule = rule_of(
                [axis.readable(axis.condition(bins), sums[4, inside].sum() / sums[4].sum())]
            )
            options[rule] = _t_squared(sums, inside) / 2 + np.log(budget.share(rule))
    for rule in sorted(options, key=lambda rule: -options[rule]):
        if scored.estimable(mask := scored.masks([rule])):
            return rule, Allowance.measure(scored, mask, np.array([budget.share(rule)]), 0.0)
    return None


def _t_squared(sums: np.ndarray, inside: np.ndarray) -> float:
    weight, total, *variances = sums[:4]
    pull = np.where(inside, 1 / weight[inside].sum(), -1 / weight[~inside].sum())
    return (pull @ total) ** 2 / max(*(pull**2 @ each for each in variances), 1e-300)
