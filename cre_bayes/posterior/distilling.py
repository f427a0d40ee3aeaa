"""A learner's draws of the effect, as sums of many small rules on the modifiers.

Any learner then predicts new rows alike, from a saved file that holds no one's covariates.
"""

from typing import NamedTuple

import numpy as np

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.rules.axes import Axis
from cre_bayes.rules.generate import boosted_rules
from cre_bayes.rules.masks import Masks
from cre_bayes.rules.rule import Columns, Rule
from cre_bayes.rules.settings import Discovery
from cre_bayes.selection.stepwise import centred

BINS = 128
DEPTH = 4
ROUNDS = 8
RULES_A_ROUND = 75
TREES = Discovery(boosted_trees=15, min_leaf=5)
RIDGE = 0.25  # in rows, since many rules are nearly sums of others
# What a rule must explain, in mean squared errors of the posterior mean. That may vary with
# covariates that are not modifiers, which rules should not chase.
PENALTY = 5.0
CLOSE_ENOUGH = 0.1  # the share of the draws' variance that may be left


class Distilled(NamedTuple):
    rules: list[Rule]
    coefficients: np.ndarray  # surfaces × rules
    fitted: np.ndarray  # surfaces × cells, centred


def distil(columns: Columns, count: np.ndarray, surfaces: np.ndarray) -> Distilled:
    """Fit all the surfaces by one set of rules, which boosted trees propose from what is left.

    The first surface is the posterior mean. The squares of the others add up to its variance.
    """
    axes = [Axis.learn(variable, values, count, BINS) for variable, values in columns.items()]
    masks = Masks(columns)
    surfaces = surfaces - np.average(surfaces, axis=1, weights=count)[:, None]
    enough = CLOSE_ENOUGH * _squares(surfaces[1:], count)
    found = Distilled([], np.empty((len(surfaces), 0)), np.zeros_like(surfaces))
    for _ in range(ROUNDS):
        left = surfaces - found.fitted
        if _squares(left, count) <= enough:
            break
        targets = left[0], _widest_direction(left[1:])
        new = [r for y in targets for r in boosted_rules(axes, columns, count, y, DEPTH, TREES)]
        better = _extended(found.rules, new, masks, count, surfaces)
        if len(better.rules) == len(found.rules):
            break
        found = better
    return found


def _squares(surfaces: np.ndarray, count: np.ndarray) -> float:
    return float((surfaces**2 @ count).sum())


def _widest_direction(departures: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(departures @ departures.T)[1][:, -1] @ departures


def _extended(
    rules: list[Rule], new: list[Rule], masks: Masks, count: np.ndarray, surfaces: np.ndarray
) -> Distilled:
    pool = list(dict.fromkeys([*rules, *new]))
    gram, _ = centred(masks.gram(pool, count), np.zeros(len(pool) + 1))
    gram += RIDGE * np.eye(len(pool))
    cross = masks.cross(pool, surfaces * count)[:, 1:].T
    chosen = _forward(gram, cross, len(rules), _squares(surfaces[:1], count), count.sum())
    coefficients = np.linalg.solve(gram[np.ix_(chosen, chosen)], cross[chosen]).T
    rules = [pool[i] for i in chosen]
    design = np.reshape([masks.of(rule) for rule in rules], (len(rules), len(count)))
    fitted = coefficients @ design
    return Distilled(rules, coefficients, fitted - (fitted @ count / count.sum())[:, None])


def _forward(
    gram: np.ndarray, cross: np.ndarray, kept: int, squares: float, rows: float
) -> list[int]:
    """Keep the first rules, and add in turn those that explain most of all the surfaces.

    `squares` is the first surface's sum of squares.
    """
    least = ROUNDING * (cross**2).sum() / rows
    fitted = np.linalg.solve(gram[:kept, :kept], np.hstack([gram[:kept], cross[:kept]]))
    by_rule, by_surface = np.hsplit(fitted, [len(gram)])
    squares -= cross[:kept, 0] @ by_surface[:, 0]
    cross = cross - gram[:, :kept] @ by_surface
    gram = gram - gram[:, :kept] @ by_rule
    chosen = list(range(kept))
    for _ in range(RULES_A_ROUND):
        gains = (cross**2).sum(axis=1) / gram.diagonal().clip(RIDGE)
        best = int(gains.argmax()) if len(gains) else None
        if best is None or gains[best] <= max(PENALTY * squares / rows, least):
            break
        chosen.append(best)
        squares -= cross[best, 0] ** 2 / gram[best, best]
        slopes = gram[best] / gram[best, best]
        cross -= np.outer(slopes, cross[best])
        gram -= np.outer(slopes, gram[best])
    return chosen
