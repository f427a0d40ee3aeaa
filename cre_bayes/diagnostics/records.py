"""The row-level values that a result keeps, for the checks that are run on request."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.inference.scores import ScoredStudy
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
    response: np.ndarray | None  # as in the study
    taking_part: np.ndarray
    sketch: np.ndarray | None  # of all the rows together, by which a second study knows them


def keep_records(scored: ScoredStudy, rules: list[Rule], sketch: np.ndarray | None) -> Records:
    names = (
        "discovery",
        "treatment",
        "outcome",
        "spread",
        "count",
        "mass",
        "cluster",
        "response",
        "taking_part",
    )
    return Records(
        **{name: getattr(scored.study, name) for name in names},
        propensity=scored.propensity,
        effect=scored.fitted.effect,
        residual=scored.fitted.residual,
        weight=scored.scores.weight,
        total=scored.scores.total,
        masks=scored.masks(rules),
        sketch=sketch,
    )
