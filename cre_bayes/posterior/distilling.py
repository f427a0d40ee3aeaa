"""A learner's draws of the effect, as sums of many small rules and bends in the modifiers.

Any learner then predicts new rows alike, from a saved file that holds no one's covariates.
"""

from typing import NamedTuple

import numpy as np

from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.posterior.bends import bends_for
from cre_bayes.posterior.terms import Bend, Term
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
BEND_RIDGE = 1e-5  # more would flatten the tails of a spline
# What a rule must explain, in mean squared errors of the posterior mean. If that varies with other
# covariates too, they are noise, and the best of so many rules explains about 20 by chance.
PENALTY = 5.0
NOISY_PENALTY = 25.0
CLOSE_ENOUGH = 0.1  # the share of the draws' variance that may be left


class Distilled(NamedTuple):
    terms: list[Term]
    coefficients: np.ndarray  # surfaces × terms
    fitted: np.ndarray  # surfaces × cells, centred


def distil(columns: Columns, count: np.ndarray, surfaces: np.ndarray, is_whole: bool) -> Distilled:
    """Fit all the surfaces by one set of terms. Boosted trees propose rules from what is left.

    The first surface is the posterior mean. The squares of the others add up to its variance.
    `is_whole` says that they depend on these columns alone.
    """
    penalty = PENALTY if is_whole else NOISY_PENALTY
    axes = [Axis.learn(variable, values, count, BINS) for variable, values in columns.items()]
    masks = Masks(columns)
    surfaces = surfaces - np.average(surfaces, axis=1, weights=count)[:, None]
    lines, spline = bends_for(columns, surfaces[0])
    bends = {bend: bend.at(columns) for bend in [*lines, *spline]}
    enough = CLOSE_ENOUGH * _squares(surfaces[1:], count)
    found = Distilled([], np.empty((len(surfaces), 0)), np.zeros_like(surfaces))
    if spline:  # first and whole, or rules would pick out the rows in its tails one by one
        found = _extended([*spline], [], masks, bends, count, surfaces, penalty)
    for _ in range(ROUNDS):
        left = surfaces - found.fitted
        if _squares(left, count) <= enough:
            break
        targets = left[0], _widest_direction(left[1:])
        new = [r for y in targets for r in boosted_rules(axes, columns, count, y, DEPTH, TREES)]
        better = _extended(found.terms, new, masks, bends, count, surfaces, penalty)
        if len(better.terms) == len(found.terms):
            break
        found = better
    return found


def _squares(surfaces: np.ndarray, count: np.ndarray) -> float:
    return float((surfaces**2 @ count).sum())


def _widest_direction(departures: np.ndarray) -> np.ndarray:
    return np.linalg.eigh(departures @ departures.T)[1][:, -1] @ departures


def _extended(
    terms: list[Term],
    new: list[Rule],
    masks: Masks,
    bends: dict[Bend, np.ndarray],
    count: np.ndarray,
    surfaces: np.ndarray,
    penalty: float,
) -> Distilled:
    rules = list(dict.fromkeys(each for each in [*terms, *new] if isinstance(each, Rule)))
    pool: list[Term] = [*rules, *bends]
    curves = np.reshape(list(bends.values()), (len(bends), len(count)))
    gram, cross = _products(rules, masks, curves, count, surfaces)
    kept = list(map(pool.index, terms))
    order = np.r_[kept, np.setdiff1d(np.arange(len(pool)), kept)].astype(int)
    squares = _squares(surfaces[:1], count)
    ordered = gram[np.ix_(order, order)], cross[order]
    chosen = order[_forward(*ordered, len(kept), squares, count.sum(), penalty)]
    coefficients = np.linalg.solve(gram[np.ix_(chosen, chosen)], cross[chosen]).T
    values = [masks.of(rules[i]) if i < len(rules) else curves[i - len(rules)] for i in chosen]
    fitted = coefficients @ np.reshape(values, (len(chosen), len(count)))
    fitted -= (fitted @ count / count.sum())[:, None]
    return Distilled([pool[i] for i in chosen], coefficients, fitted)


def _products(
    rules: list[Rule], masks: Masks, curves: np.ndarray, count: np.ndarray, surfaces: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centred products of the rules and curves with each other, and the surfaces."""
    of_rules, _ = centred(masks.gram(rules, count), np.zeros(len(rules) + 1))
    curves = curves - (curves @ count / count.sum())[:, None]
    weighted = np.vstack([curves, surfaces]) * count
    products = np.vstack([masks.cross(rules, weighted)[:, 1:].T, curves @ weighted.T])
    with_curves, cross = np.hsplit(products, [len(curves)])
    gram = np.hstack([np.vstack([of_rules, with_curves[: len(rules)].T]), with_curves])
    return gram + np.diag([RIDGE] * len(rules) + [BEND_RIDGE] * len(curves)), cross


def _forward(
    gram: np.ndarray, cross: np.ndarray, kept: int, squares: float, rows: float, penalty: float
) -> list[int]:
    """Keep the first terms, and add in turn those that explain most of all the surfaces.

    `squares` is the first surface's sum of squares.
    """
    least = ROUNDING * (cross**2).sum() / rows
    fitted = np.linalg.solve(gram[:kept, :kept], np.hstack([gram[:kept], cross[:kept]]))
    by_rule, by_surface = np.hsplit(fitted, [len(gram)])
    squares -= cross[:kept, 0] @ by_surface[:, 0]
    cross = cross - gram[:, :kept] @ by_surface
    gram = gram - gram[:, :kept] @ by_rule
    chosen = list(range(kept))
    # The Gram matrix of what the chosen terms leave is `gram` less the square of this.
    root = np.zeros((RULES_A_ROUND, len(gram)))
    left = gram.diagonal().copy()
    for step in range(RULES_A_ROUND):
        gains = np.einsum("ij,ij->i", cross, cross) / left.clip(RIDGE)
        best = int(gains.argmax()) if len(gains) else None
        if best is None or gains[best] <= max(penalty * squares / rows, least):
            break
        chosen.append(best)
        squares -= cross[best, 0] ** 2 / left[best]
        products = gram[best] - root[:, best] @ root
        cross -= np.outer(products / left[best], cross[best])
        root[step] = products / np.sqrt(left[best])
        left -= root[step] ** 2
    return chosen
