"""Scoring a fit against a known truth."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from cre_bayes._utils.exceptions import require_between
from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.data.sources.frames import as_frame
from cre_bayes.rules.rule import Rule, design_of


def score_rules(
    found: Sequence[Rule], true: Sequence[Rule], data: Any, *, agreement: float = 1.0
) -> pd.Series:
    """Compare the rules found with the true ones. Each rule matches at most one other.

    Parameters
    ----------
    found, true : list of Rule
        The rules that a fit reported, and those that were planted.
    data : table
        The rows on which rules are compared.
    agreement : float, default 1.0
        Two rules match if one, or its complement, agrees with the other on this share of the rows.

    Returns
    -------
    pandas.Series
        The `precision`, `recall` and `f1`.
    """
    require_between("agreement", agreement, 0.5, 1)
    ours, theirs = (
        design_of(list(rules), as_frame(data))[:, 1:] * 2.0 - 1 for rules in (found, true)
    )
    same = (1 + np.abs(ours.T @ theirs) / len(ours)) / 2 >= agreement - ROUNDING
    return _retrieval(int(same[linear_sum_assignment(same, maximize=True)].sum()), *same.shape)


def score_modifiers(found: Iterable[Rule], true: Iterable[Rule]) -> pd.Series:
    """Compare the variables that the rules found mention with the true modifiers.

    Parameters
    ----------
    found, true : list of Rule
        The rules that a fit reported, and those that were planted.

    Returns
    -------
    pandas.Series
        The `precision`, `recall` and `f1`.
    """
    ours, theirs = ({name for rule in rules for name in rule.variables} for rules in (found, true))
    return _retrieval(len(ours & theirs), len(ours), len(theirs))


def score_effects(estimated: Any, true: Any) -> pd.Series:
    """Compare estimated effects with the true ones.

    Parameters
    ----------
    estimated, true : array-like
        Each row's effect, matched by position.

    Returns
    -------
    pandas.Series
        The `rmse` and the `bias`.
    """
    errors = np.asarray(estimated, float) - np.asarray(true, float)
    return pd.Series({"rmse": np.sqrt(np.mean(errors**2)), "bias": errors.mean()})


def project_effects(
    effect: Any, rules: Sequence[Rule], data: Any, weights: Any = None
) -> pd.Series:
    """Return what a fit with some rules estimates: the true effects' least-squares projection.

    Parameters
    ----------
    effect : array-like
        Each row's true effect.
    rules : list of Rule
        The fit's rules.
    data : table
        The rows' covariates.
    weights : array-like, optional
        Each row's weight in the population.

    Returns
    -------
    pandas.Series
        With the index of `Result.summary`, so that its intervals can be checked against this.
    """
    design = design_of(list(rules), as_frame(data))
    values = np.asarray(effect, float)
    root = np.ones(len(values)) if weights is None else np.sqrt(np.asarray(weights, float))
    slopes = np.linalg.lstsq(design * root[:, None], values * root)[0]
    mean = np.average(values, weights=root**2)
    return pd.Series([mean, *slopes], ["ATE", "baseline", *map(str, rules)])


def _retrieval(hits: int, found: int, true: int) -> pd.Series:
    """Return precision, recall and F1.

    Finding nothing is perfect if there is nothing to find, and scores 0 otherwise.
    """
    if not found and not true:
        return pd.Series({"precision": 1.0, "recall": 1.0, "f1": 1.0})
    f1 = 2 * hits / (found + true)
    return pd.Series({"precision": hits / max(found, 1), "recall": hits / max(true, 1), "f1": f1})
