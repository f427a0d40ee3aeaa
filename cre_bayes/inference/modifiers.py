"""Each variable's best single condition, on every row, with a test that allows for the search."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cre_bayes.data.columns.variables import Variable
from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.scores import Scored
from cre_bayes.parallel import Runner
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.rule import Rule
from cre_bayes.rules.settings import Discovery
from cre_bayes.rules.singles import single_conditions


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
    scores = scored.scores
    residual = scores.total - scores.weight * scores.total.sum() / scores.weight.sum()
    squares = residual**2 / scores.count + scores.within
    by_cell = (scores.count, scores.weight, residual, squares, scored.noise.pooled)
    for rule in single_conditions(variable, scored.columns[variable], by_cell, budget, settings):
        if scored.estimable(mask := scored.masks([rule])):
            return rule, Allowance.measure(scored, mask, np.array([budget.share(rule)]), 0.0)
    return None
