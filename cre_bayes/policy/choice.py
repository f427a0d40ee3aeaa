"""Choosing a policy on the discovery half: the simplest that no other clearly beats."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cre_bayes.inference.sandwich import Scores, regress, standard_errors
from cre_bayes.policy.search import Assignment, Stakes, best_policies
from cre_bayes.rules.rule import Columns

CLEAR = 1.645  # standard errors: one-sided, at 5%
# The search goes mostly by the learner's effects, which have little noise. This much of the doubly
# robust correction guards against what the learner has missed.
CORRECTION = 0.4
MARGIN = 0.5  # standard errors of reward by which a policy must beat a simpler one


@dataclass(frozen=True)
class Benefits:
    """Of each arm but the control, net of its cost, with more always better; each cells × arms."""

    predicted: np.ndarray  # by the discovery half's learner, for every cell
    total: np.ndarray  # the scores' totals
    within: np.ndarray
    scores: Scores  # for the weights, counts and clusters; weights are 0 outside the discovery half

    def gain(self, arms: np.ndarray, other: np.ndarray) -> tuple[float, float]:
        """Return the mean gain of one assignment over another, and its standard error."""
        signs = contrast(arms, other, self.total.shape[1])
        total, within = (signs * self.total).sum(axis=1), (signs**2 * self.within).sum(axis=1)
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
        sizes = np.bincount(groups, self.scores.weight).clip(1e-300)
        return (np.bincount(groups, self.total[:, column]) / sizes)[groups]

    @property
    def best_arm(self) -> int:
        """Of those but the control, if everyone is to have the same."""
        return int(self.total.sum(axis=0).argmax()) + 1


def contrast(arms: np.ndarray, other: np.ndarray, count: int) -> np.ndarray:
    """Cells × the arms but the control: 1 for the arm given, and -1 for the one it replaces."""
    each = np.arange(1, count + 1)
    return 1.0 * (arms[:, None] == each) - (other[:, None] == each)


def choose(
    columns: Columns,
    benefits: Benefits,
    share: np.ndarray,
    varies: bool,
    depth: int,
    min_rows: int,
    budget: float,
) -> Assignment:
    """`varies` says whether a test found that the benefits differ among people."""
    cells, weight, best = len(share), benefits.scores.weight, benefits.best_arm
    gain, error = benefits.gain(np.full(cells, best), np.zeros(cells, int))
    options = [Assignment([], [], best if gain > 0 and budget >= 1 else 0)]
    # If all would benefit alike but only some may be treated, any group is better than none.
    if varies or (budget < 1 and gain > CLEAR * error):
        stakes = Stakes(benefits.reward, share, benefits.scores.count * (weight > 0))
        options += best_policies(columns, stakes, depth, min_rows, budget)
    given = [option.of(columns, cells) for option in options]
    return next(
        option
        for i, option in enumerate(options)
        if not any(benefits.clearly_beats(later, given[i]) for later in given[i + 1 :])
    )
