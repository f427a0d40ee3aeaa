"""The row-level values that a result keeps, for the checks that are run on request."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.inference.infer import design_of
from cre_bayes.inference.scores import Half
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


def keep_records(halves: tuple[Half, Half], discovery: np.ndarray, rules: list[Rule]) -> Records:
    def of(half: Half) -> dict[str, np.ndarray]:
        names = ("discovery", "treatment", "outcome", "spread", "count", "mass", "cluster")
        return {name: getattr(half.study, name) for name in names} | {
            "propensity": half.propensity,
            "effect": half.fitted.effect,
            "residual": half.fitted.residual,
            "weight": half.scores.weight,
            "total": half.scores.total,
            "masks": design_of(rules, half.study)[:, 1:],
        }

    first, second = (of(half) for half in halves)
    order = np.argsort(np.argsort(~discovery, kind="stable"))
    return Records(**{name: np.concatenate([first[name], second[name]])[order] for name in first})
