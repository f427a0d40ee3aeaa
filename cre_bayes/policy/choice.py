"""Choosing a policy from some rows' scores: the simplest that no other clearly beats."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes._utils.threads import one_thread_each
from cre_bayes.data.study import Study
from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.policy.search import Assignment, Stakes, best_policies
from cre_bayes.posterior.prior import Prior
from cre_bayes.posterior.prognostic import prognostic_variables
from cre_bayes.posterior.testing import p_value_without_search, score_versions
from cre_bayes.rules.evidence import Evidence
from cre_bayes.rules.rule import Columns, Rule, holds
from cre_bayes.rules.settings import Discovery
from cre_bayes.scores.models import supervised
from cre_bayes.scores.models.features import Features
from cre_bayes.selection.weights import BonferroniWeights

CLEAR = 1.645  # standard errors: one-sided, at 5%
# The search goes mostly by smoothed scores, which have little noise. This much of the scores' own
# departure from those guards against what smoothing has missed.
CORRECTION = 0.4
MARGIN = 0.5  # standard errors of reward by which a policy must beat a simpler one


@dataclass(frozen=True)
class Benefits:
    """Of each arm but the control, net of its cost, with more always better; each cells × arms."""

    predicted: np.ndarray  # for every cell, from the scores of those that were seen
    total: np.ndarray  # the scores' totals
    within: np.ndarray
    scores: Scores  # for the weights, counts and clusters; an unseen cell's weight is 0

    def gain(self, arms: np.ndarray, other: np.ndarray) -> tuple[float, float]:
        """Return the mean gain of one assignment over another, and its standard error."""
        signs = contrast(arms, other, self.total.shape[1])
        total = (signs * self.total).sum(axis=1)
        within = (signs**2 * self.within).sum(axis=1)
        fit = regress(replace(self.scores, total=total, within=within), np.ones((len(arms), 1)))
        return fit.coefficients[0], standard_errors(fit.hc3)[0]

    @cached_property
    def reward(self) -> np.ndarray:
        predicted = self.scores.weight[:, None] * self.predicted
        return predicted + CORRECTION * (self.total - predicted)

    def clearly_beats(self, arms: np.ndarray, other: np.ndarray) -> bool:
        gain = (contrast(arms, other, self.total.shape[1]) * self.reward).sum()
        return gain > MARGIN * self.gain(arms, other)[1] * self.scores.weight.sum()

    def mean_by(self, groups: np.ndarray, column: int) -> np.ndarray:
        """Return, for each cell, the mean benefit in its group."""
        sizes = np.bincount(groups, self.scores.weight).clip(TINY)
        return (np.bincount(groups, self.total[:, column]) / sizes)[groups]

    @property
    def best_arm(self) -> int:
        """The best arm but the control, if everyone is to have the same."""
        return int(self.total.sum(axis=0).argmax()) + 1


def contrast(arms: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    """Return cells × the arms but the control: 1 for the arm given, and -1 for the other."""
    each = np.arange(1, count + 1)
    return (arms[:, None] == each).astype(float) - (other[:, None] == each).astype(float)


@dataclass(frozen=True)
class Oversized:
    """The group that gains most, where the budget cannot pay for all of it."""

    rule: Rule | None  # None for everyone
    arm: int
    share: float
    benefit: float  # for each person in it


class Choice(NamedTuple):
    assignment: Assignment
    arms: np.ndarray  # that it gives each cell
    benefits: Benefits
    p_value: float  # against benefits that are the same for everyone


@dataclass(frozen=True)
class Procedure:
    """The whole way from scores to a policy, so that it can be repeated without some rows."""

    pairs: list[ScoredStudy]  # the same cells, once for each arm but the control
    sizes: list[float]  # for each pair, how much the prior expects one rule to move the effects
    sign: float  # -1 if less is better
    significance: float
    depth: int
    min_rows: int
    budget: float

    @one_thread_each()
    def choose(self, seen: np.ndarray) -> Choice:
        """Choose a policy by the scores of the `seen` cells.

        The budget is kept over all the cells.
        """
        benefits = self._benefits(seen)
        p_value = self._p_value(seen)
        cells = len(seen)
        gain, error = benefits.gain(np.full(cells, benefits.best_arm), np.zeros(cells, int))
        options = [Assignment([], [], benefits.best_arm if gain > 0 and self.budget >= 1 else 0)]
        # If all would benefit alike but only some may be treated, any group is better than none.
        if p_value <= self.significance or (self.budget < 1 and gain > CLEAR * error):
            stakes = Stakes(benefits.reward, self.share, self._study.count * seen)
            options += best_policies(self.columns, stakes, self.depth, self.min_rows, self.budget)
        given = [option.of(self.columns, cells) for option in options]
        return next(
            Choice(option, given[i], benefits, p_value)
            for i, option in enumerate(options)
            if not any(benefits.clearly_beats(later, given[i]) for later in given[i + 1 :])
        )

    def oversized(self, choice: Choice) -> Oversized | None:
        """Say why most of the budget is unspent, if that is because rules take whole groups."""
        benefits = choice.benefits
        cells = len(self.share)
        if self.share @ (choice.arms > 0) >= self.budget / 2 or self.budget >= 1:
            return None
        groups: list[tuple[Rule | None, int]] = [(None, benefits.best_arm)]
        if choice.p_value <= self.significance:
            weight = benefits.scores.weight[:, None]
            mean = max(benefits.reward.sum(axis=0).max() / weight.sum(), 0)
            stakes = Stakes(benefits.reward - mean * weight, self.share, self._study.count)
            best = best_policies(self.columns, stakes, self.depth, self.min_rows, 1.0)
            groups[:0] = [pair for each in best for pair in zip(each.rules, each.arms, strict=True)]
        for rule, arm in groups:
            inside = np.ones(cells, bool) if rule is None else holds(rule, self.columns)
            gain, error = benefits.gain(np.where(inside, arm, choice.arms), choice.arms)
            if (share := self.share @ inside) > self.budget and gain > 2 * CLEAR * error:
                return Oversized(
                    rule,
                    arm,
                    float(share),
                    float(gain / (self.share @ (inside & (choice.arms == 0)))),
                )
        return None

    def held_out(self) -> np.ndarray:
        """Return each cell's arm under the policy that the other folds choose."""
        fold = self._study.fold
        arms = np.zeros(len(fold), int)
        for each in np.unique(fold):
            arms[fold == each] = self.choose(fold != each).arms[fold == each]
        return arms

    @cached_property
    def share(self) -> np.ndarray:
        """Each cell's, of the population."""
        people = self._study.count * self._study.weight
        return people / people.sum()

    @property
    def columns(self) -> Columns:
        return self.pairs[0].modifiers

    @property
    def _study(self) -> Study:
        return self.pairs[0].study

    def _benefits(self, seen: np.ndarray) -> Benefits:
        scores = [each.scores for each in self.pairs]
        totals = [self.sign * each.total * seen for each in scores]
        return Benefits(
            np.column_stack([self._smoothed(total, seen) for total in totals]),
            np.column_stack(totals),
            np.column_stack([each.within * seen for each in scores]),
            replace(scores[0], weight=scores[0].weight * seen),
        )

    def _smoothed(self, total: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Regress the scores on the covariates: the learner's effects have seen every outcome."""
        x, blocks = self._features
        weight = self.pairs[0].scores.weight
        every = supervised.Problem(
            x, total / weight, weight, self._study.fold, "continuous", blocks
        )
        problem = every.take(seen)
        return supervised.fit(supervised.tune(problem, 0), problem, 0).predict(x)

    def _p_value(self, seen: np.ndarray) -> float:
        p_values = []
        for scored, versions, size in zip(self.pairs, self._evidence, self.sizes, strict=True):
            versions = [each.take(seen) for each in versions]
            budget = replace(self._grid, favoured=prognostic_variables(scored, seen))
            prior = Prior(versions[0], budget, Discovery(min_leaf=self.min_rows))
            p_values.append(p_value_without_search(prior, versions, size))
        return min(len(self.pairs) * min(p_values), 1.0)

    @cached_property
    def _features(self) -> tuple[np.ndarray, np.ndarray]:
        return Features.learn(self._study).dense_with_blocks(self._study.x)

    @cached_property
    def _evidence(self) -> list[list[Evidence]]:
        return [score_versions(each) for each in self.pairs]

    @cached_property
    def _grid(self) -> BonferroniWeights:
        return BonferroniWeights.over(self.columns, self._study.count, self.depth)
