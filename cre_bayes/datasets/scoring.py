"""Scoring a fit against a known truth."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from cre_bayes.data.sources.frames import as_frame
from cre_bayes.exceptions import require_between
from cre_bayes.rules.rule import Rule, design_of


def score_rules(
    found: Sequence[Rule], true: Sequence[Rule], data: Any, *, agreement: float = 1.0
) -> pd.Series:
    """The `precision`, `recall` and `f1` of the rules found.

    Two rules match if one, or its complement, agrees with the other on at least the share
    `agreement` of the rows of `data`. Each rule matches at most one other.
    """
    require_between("agreement", agreement, 0.5, 1)
    ours, theirs = (
        design_of(list(rules), as_frame(data))[:, 1:] * 2.0 - 1 for rules in (found, true)
    )
    same = (1 + np.abs(ours.T @ theirs) / len(ours)) / 2 >= agreement - 1e-12
    return _retrieval(int(same[linear_sum_assignment(same, maximize=True)].sum()), *same.shape)


def score_modifiers(found: Iterable[Rule], true: Iterable[Rule]) -> pd.Series:
    """The `precision`, `recall` and `f1` of the variables that the rules found mention."""
    ours, theirs = ({name for rule in rules for name in rule.variables} for rules in (found, true))
    return _retrieval(len(ours & theirs), len(ours), len(theirs))


def score_effects(estimated: Any, true: Any) -> pd.Series:
    """The `rmse` and `bias` of estimated effects, matched to the true ones by position."""
    errors = np.asarray(estimated, float) - np.asarray(true, float)
    return pd.Series({"rmse": np.sqrt(np.mean(errors**2)), "bias": errors.mean()})


def project_effects(
    effect: Any, rules: Sequence[Rule], data: Any, weights: Any = None
) -> pd.Series:
    """What a fit with these rules estimates: the true effects' mean and least-squares projection.

    The index is that of `Result.summary`, so its intervals can be checked against this.
    """
    design, values = design_of(list(rules), as_frame(data)), np.asarray(effect, float)
    root = np.ones(len(values)) if weights is None else np.sqrt(np.asarray(weights, float))
    slopes = np.linalg.lstsq(design * root[:, None], values * root)[0]
    mean = np.average(values, weights=root**2)
    return pd.Series([mean, *slopes], ["ATE", "baseline", *map(str, rules)])


def _retrieval(hits: int, found: int, true: int) -> pd.Series:
    """Finding nothing is perfect if there is nothing to find, and scores 0 otherwise."""
    if not found and not true:
        return pd.Series({"precision": 1.0, "recall": 1.0, "f1": 1.0})
    f1 = 2 * hits / (found + true)
    return pd.Series({"precision": hits / max(found, 1), "recall": hits / max(true, 1), "f1": f1})
