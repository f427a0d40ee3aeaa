"""How far the chains' randomness could move an estimate, in that estimate's standard errors.

Doubly robust scores forgive most of a learner's error, so this is often small long before the raw
chains have mixed.
"""

import numpy as np

from cre_bayes._utils.numerics import TINY
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import regress
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.rule import Rule
from cre_bayes.scores.bart.schedule import SCORES_BUDGET

# Chains go on while the error is over an aim whose budget allows twice their cost so far.
AIMS = {0.04: 4e8, 0.08: 2e9, 0.15: SCORES_BUDGET}
GROUPS = 4


def is_settled(scored: ScoredStudy) -> bool:
    """Say whether longer chains could not change a printed number.

    The rules are not yet known, so contrasts between rows by their effects stand in for them.
    """
    aims = [aim for aim, budget in AIMS.items() if 2 * scored.fitted.cost <= budget]
    if not aims:
        return True
    effect = scored.pseudo_outcome
    cuts = np.unique(np.quantile(effect, np.arange(1, GROUPS) / GROUPS))
    masks = [effect > cut for cut in cuts if scored.estimable(effect > cut)]
    contrasts = [_alpha_errors(scored, mask[:, None])[0] for mask in masks]
    typical = np.sqrt(np.mean(np.square(contrasts))) if masks else 0.0
    return max(_overall_error(scored), typical) <= min(aims)


def monte_carlo_errors(
    scored: ScoredStudy, rules: list[Rule], measured: np.ndarray | None, alone: list[Rule]
) -> dict[str, float]:
    """Name the Monte Carlo error of the average, of `rules` together, and of each `alone`."""
    errors = {rule: _alpha_errors(scored, scored.masks([rule]))[0] for rule in alone}
    errors |= zip(rules, _alpha_errors(scored, scored.masks(rules), measured), strict=True)
    by_rule = {f"the estimate for {rule}": float(error) for rule, error in errors.items()}
    return {"the average effect": _overall_error(scored)} | by_rule


def _overall_error(scored: ScoredStudy) -> float:
    return float(_errors(scored, np.ones((len(scored.study), 1)))[0])


def _alpha_errors(
    scored: ScoredStudy, masks: np.ndarray, among: np.ndarray | None = None
) -> np.ndarray:
    """Return the Monte Carlo errors of some rules' alphas, fitted together on some cells."""
    design = np.column_stack([np.ones(len(masks)), masks])
    return _errors(scored, design if among is None else design * among[:, None])[1:]


def _errors(scored: ScoredStudy, design: np.ndarray) -> np.ndarray:
    """Return Monte Carlo errors by batch means, or by the chains' means if those vary more."""
    pull = regress(scored.scores, design).pull
    by_run = scored.by_run @ pull  # chains × runs × estimates
    samples = [by_run.reshape(-1, design.shape[1]), by_run.mean(axis=1)]
    variance = np.max([x.var(axis=0, ddof=1) / len(x) for x in samples if len(x) > 1], axis=0)
    error = Projection.of(scored.scores, scored.noise, design).guarded_errors
    # The printed errors hold the draws' spread too, of which this is the slowly mixing part.
    return np.sqrt(variance / (error**2 + samples[0].var(axis=0)).clip(TINY))
