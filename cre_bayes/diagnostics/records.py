"""The row-level values that a result keeps, for the checks that are run on request."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.diagnostics.kept import KeptFit, fingerprint
from cre_bayes.diagnostics.sketch import sketch_of
from cre_bayes.inference.scored_study import ScoredStudy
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
    fingerprint: dict[str, np.ndarray] | None  # by which the study's own table is known
    fits: dict[str, KeptFit] | None  # of the outcome, under "", and of any companions


def keep_records(
    scored: ScoredStudy, rules: list[Rule], as_read: Study, companions: Iterable[str]
) -> Records:
    fits = {"": scored} | {name: getattr(scored, name) for name in companions}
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
    by_cell = {name: getattr(scored.study, name) for name in names} | {
        "propensity": scored.propensity,
        "effect": scored.fitted.effect,
        "residual": scored.fitted.residual,
        "weight": scored.scores.weight,
        "total": scored.scores.total,
        "masks": scored.masks(rules),
    }
    order = scored.study.table_order
    return Records(
        **{name: None if each is None else each[order] for name, each in by_cell.items()},  # type: ignore[arg-type]
        sketch=sketch_of(as_read),
        fingerprint=fingerprint(as_read),
        fits={name: KeptFit.of(each).take(order) for name, each in fits.items()},
    )
