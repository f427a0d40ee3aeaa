"""Each variable's best single condition, on every row, with a test that allows for the search."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes._utils.parallel import Runner
from cre_bayes.inference.multiplicity import hommel_p_values, undecided
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.inference.selective import SelectiveTest
from cre_bayes.inference.support import FEW_EVENTS, shortfall
from cre_bayes.rules.rule import Rule, parts_of
from cre_bayes.selection.pool import Pool
from cre_bayes.selection.weights import BonferroniWeights

WORTH_NAMING = 3.0  # the t statistic of a group that the treatment all but clears of events


@dataclass(frozen=True)
class Modifiers:
    """Strongest first. A variable that leaves too few rows on one side is left out."""

    rules: list[Rule]
    selective: (
        SelectiveTest  # each from a fit of its own, with its share of its own variable's tests
    )
    unmeasured: tuple[int, ...] = ()  # the rules that have a test, but too few events for a ratio

    @property
    def p_values(self) -> np.ndarray:
        return hommel_p_values(self._alone)

    def critical(self, level: float) -> np.ndarray:
        """Return the t statistic beyond which a p-value is under `level`."""
        each = np.log1p(-level / max(undecided(self._alone, level), 1))
        return stats.t.isf(-np.expm1(each * self.selective.share) / 2, self.selective.dof)

    @property
    def _alone(self) -> np.ndarray:
        """The p-values that allow for the cuts of one variable (Šidák 1967)."""
        selective = self.selective
        raw = 2 * stats.t.sf(np.abs(selective.raw) / selective.error, selective.dof)
        return -np.expm1(np.log1p(-raw.clip(max=1 - ROUNDING)) / selective.share)


def rank_modifiers(scored: ScoredStudy, pool: Pool | None, runner: Runner) -> Modifiers:
    """Measure each variable's best single condition, from a pool of all the rows."""
    found = []
    if pool is not None:
        task = partial(_best_split, scored, pool.critical.weights)
        found = list(filter(None, runner.local().map(task, pool.singles.values(), "Modifiers")))
    found.sort(key=lambda each: (Modifiers([], each[1])._alone[0], each[1].log_p_values[0]))
    names = ("raw", "error", "dof", "share")
    fields = {name: np.array([getattr(each[1], name)[0] for each in found]) for name in names}
    rules = [each[0] for each in found]
    selective = SelectiveTest(**fields, significance=0.0)
    unmeasured = (i for i, mask in enumerate(scored.masks(rules).T) if not scored.estimable(mask))
    return Modifiers(rules, selective, unmeasured=tuple(unmeasured))


def _best_split(
    scored: ScoredStudy, weights: BonferroniWeights, ranked: list[Rule]
) -> tuple[Rule, SelectiveTest] | None:
    """Measure in full the first of one variable's rules that can be measured."""
    for rule in ranked:
        mask = scored.masks([rule])[:, 0]
        measured = scored.estimable(mask)
        if measured or {shortfall(scored.study, side) for side in (mask, ~mask)} == {
            None,
            FEW_EVENTS,
        }:
            fit = SelectiveTest.measure(
                scored, mask[:, None], np.ones(1), 0.0, by_score=not measured
            )
            if not measured and abs(fit.raw / fit.error)[0] < WORTH_NAMING:
                continue
            (condition,) = parts_of(rule)
            share = weights.splits[condition.variable].share(condition, abs(fit.raw / fit.error)[0])
            return rule, replace(fit, share=np.array([share]))
    return None
