"""A fit corrected for the winner's curse: its alphas, and all that follows from them."""

from dataclasses import replace

import numpy as np

from cre_bayes.inference.allowance import Allowance, corrected_draws
from cre_bayes.inference.decomposition import Decomposition, Projector
from cre_bayes.inference.estimates import Estimates


def allow_for_selection(
    projector: Projector, rules: list[int], allowance: Allowance
) -> Decomposition:
    """The ATE stays as it is, so the baseline moves against the alphas."""
    fit, shares = projector.decompose(rules), projector.loadings(rules, allowance.estimate)
    alphas = fit.estimates.draws[:, 2:]
    loadings = np.column_stack([np.zeros(len(fit.rules)), -shares, np.eye(len(fit.rules))])
    moves = allowance.estimate - allowance.raw, corrected_draws(alphas, allowance) - alphas
    estimates = _moved(fit.estimates, *moves, loadings)
    return replace(fit, estimates=replace(estimates, allowance=allowance))


def shift_subgroups(projector: Projector, corrected: Decomposition, inside: bool) -> Estimates:
    """The average effect inside or outside each rule, less its part of every alpha's correction."""
    rules, alphas = corrected.rules, corrected.estimates.value[2:]
    subgroups, raw = projector.subgroups(rules, inside), projector.decompose(rules)
    masks = projector.design[:, [rule + 1 for rule in rules]]
    weights = (masks == inside) * projector.scored.scores.weight[:, None]
    loadings = masks.T @ weights / weights.sum(axis=0) - projector.loadings(rules, alphas)[:, None]
    after, before = corrected.estimates, raw.estimates
    moves = (after.value - before.value)[2:], (after.draws - before.draws)[:, 2:]
    return _moved(subgroups, *moves, loadings) if corrected.rules else subgroups


def _moved(
    estimates: Estimates, shift: np.ndarray, draws: np.ndarray, loadings: np.ndarray
) -> Estimates:
    """`loadings` is alphas × estimates. The sandwich takes each shift as a further error."""
    errors = shift[:, None] * loadings
    return replace(
        estimates,
        value=estimates.value + shift @ loadings,
        covariance=estimates.covariance + errors.T @ errors,
        draws=estimates.draws + draws @ loadings,
    )
