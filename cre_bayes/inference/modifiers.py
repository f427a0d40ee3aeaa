"""Each variable's best single condition, on every row, with a test that allows for the search."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from cre_bayes.inference.allowance import Allowance
from cre_bayes.inference.multiplicity import hommel_p_values, undecided
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.support import FEW_EVENTS, shortfall
from cre_bayes.parallel import Runner
from cre_bayes.rules.budget import Budget
from cre_bayes.rules.pool import Pool
from cre_bayes.rules.rule import Rule, parts_of

WORTH_NAMING = 3.0  # the t statistic of a group that the treatment all but clears of events


@dataclass(frozen=True)
class Modifiers:
    """Strongest first. A variable that leaves too few rows on one side is left out."""

    rules: list[Rule]
    allowance: Allowance  # each from a fit of its own, with its share of its own variable's tests
    bonferroni: bool = False  # before format version 4, the shares were of all the variables'
    unmeasured: tuple[int, ...] = ()  # the rules that have a test, but too few events for a ratio

    @property
    def p_values(self) -> np.ndarray:
        return self.allowance.p_values if self.bonferroni else hommel_p_values(self._alone)

    def critical(self, level: float) -> np.ndarray:
        """The t beyond which a p-value is under `level`."""
        if self.bonferroni:
            return self.allowance.critical(level)
        each = np.log1p(-level / max(undecided(self._alone, level), 1))
        return stats.t.isf(-np.expm1(each * self.allowance.share) / 2, self.allowance.freedom)

    @property
    def _alone(self) -> np.ndarray:
        """P-values that allow for the cuts of one variable (Šidák 1967)."""
        allowance = self.allowance
        raw = 2 * stats.t.sf(np.abs(allowance.raw) / allowance.error, allowance.freedom)
        return -np.expm1(np.log1p(-raw.clip(max=1 - 1e-12)) / allowance.share)


def rank_modifiers(scored: Scored, pool: Pool | None, runner: Runner) -> Modifiers:
    """Measure each variable's best single condition, from a pool of all the rows."""
    found = []
    if pool is not None:
        task = partial(_best_split, scored, pool.bar.budget)
        found = list(filter(None, runner.local().map(task, pool.singles.values(), "Modifiers")))
    found.sort(key=lambda each: (Modifiers([], each[1])._alone[0], each[1].log_p_values[0]))
    names = ("raw", "error", "freedom", "share")
    fields = {name: np.array([getattr(each[1], name)[0] for each in found]) for name in names}
    rules, allowance = [each[0] for each in found], Allowance(**fields, significance=0.0)
    unmeasured = (i for i, mask in enumerate(scored.masks(rules).T) if not scored.estimable(mask))
    return Modifiers(rules, allowance, unmeasured=tuple(unmeasured))


def _best_split(
    scored: Scored, budget: Budget, ranked: list[Rule]
) -> tuple[Rule, Allowance] | None:
    """Measure in full the first of one variable's rules that can be measured."""
    for rule in ranked:
        mask = scored.masks([rule])[:, 0]
        measured = scored.estimable(mask)
        if measured or {shortfall(scored.study, side) for side in (mask, ~mask)} == {
            None,
            FEW_EVENTS,
        }:
            fit = Allowance.measure(scored, mask[:, None], np.ones(1), 0.0, by_score=not measured)
            if not measured and abs(fit.raw / fit.error)[0] < WORTH_NAMING:
                continue
            (condition,) = parts_of(rule)
            share = budget.splits[condition.variable].share(condition, abs(fit.raw / fit.error)[0])
            return rule, replace(fit, share=np.array([share]))
    return None
