"""The row-level values that a result keeps, for the checks that are run on request."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.inference.scores import Scored
from cre_bayes.rules.rule import Rule


@dataclass(frozen=True)
class Records:
    """One entry for each cell, in the table's order. No covariate is among them."""

    discovery: np.ndarray
    treatment: np.ndarray
    propensity: np.ndarray
    outcome: np.ndarray
    spread: np.ndarray
    effect: np.ndarray
    residual: np.ndarray
    count: np.ndarray
    mass: np.ndarray
    cluster: np.ndarray
    weight: np.ndarray  # of the scores
    total: np.ndarray
    masks: np.ndarray  # cells × reported rules


def keep_records(everyone: Scored, discovery: np.ndarray, rules: list[Rule]) -> Records:
    names = ("discovery", "treatment", "outcome", "spread", "count", "mass", "cluster")
    columns = {name: getattr(everyone.study, name) for name in names} | {
        "propensity": np.concatenate([half.propensity for half in everyone.halves]),
        "effect": everyone.fitted("effect"),
        "residual": everyone.fitted("residual"),
        "weight": everyone.scores.weight,
        "total": everyone.scores.total,
        "masks": everyone.masks(rules),
    }
    order = np.argsort(np.argsort(~discovery, kind="stable"))
    return Records(**{name: values[order] for name, values in columns.items()})
