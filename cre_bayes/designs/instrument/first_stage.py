"""The instrument's effect on uptake, and who the compliers are."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from cre_bayes._utils.numerics import NEAR_CERTAIN, TINY_ERROR
from cre_bayes.designs.instrument.scores import ScoredCompliers
from cre_bayes.diagnostics.overlap import features_of
from cre_bayes.inference.sandwich import standard_errors

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

WEAK = 10  # the first stage's F statistic (Staiger and Stock 1997)


@dataclass(frozen=True)
class FirstStage:
    # These two are for all the rows; then inside and outside each rule and named subgroup.
    effect: np.ndarray
    error: np.ndarray
    uptake: np.ndarray  # in each of the instrument's arms
    features: list[str]
    means: np.ndarray  # features × the mean in all rows, that in compliers, and the deviation

    @classmethod
    def of(cls, found: Findings) -> FirstStage:
        return cls(**found.breakdown.record)

    @classmethod
    def measure(cls, scored: ScoredCompliers, groups: list[np.ndarray]) -> FirstStage:
        study = scored.study
        fits = [scored.uptake.project(each[:, None]) for each in groups]
        means = {name: _means(scored, values) for name, values in features_of(study.described)}
        took = study.mass * scored.uptake.study.outcome
        return cls(
            effect=np.concatenate([fit.coefficients for fit in fits]),
            error=np.concatenate([standard_errors(fit.hc3) for fit in fits]),
            uptake=study.by_arm(took) / study.by_arm(study.mass),
            features=list(means),
            means=np.reshape(list(means.values()), (-1, 3)),
        )

    @property
    def f_statistics(self) -> np.ndarray:
        return (self.effect / self.error.clip(NEAR_CERTAIN)) ** 2


def _means(scored: ScoredCompliers, values: np.ndarray) -> tuple[float, float, float]:
    seen = ~np.isnan(values)
    mass = scored.study.mass[seen]
    compliers = scored.population[seen]
    mean = np.average(values[seen], weights=mass)
    deviation = np.sqrt(np.average((values[seen] - mean) ** 2, weights=mass))
    in_compliers = values[seen] @ compliers / compliers.sum() if compliers.sum() else np.nan
    return mean, in_compliers, deviation


def first_stage_table(found: Findings) -> pd.DataFrame:
    stage = FirstStage.of(found)
    sides = [f"{side} {name}" for name in found.group_labels for side in ("inside", "outside")]
    columns = {
        "estimate": stage.effect,
        "std_error": stage.error,
        "f_statistic": stage.f_statistics,
    }
    return pd.DataFrame(columns, ["all rows", *sides])


def compliers_table(found: Findings) -> pd.DataFrame:
    stage = FirstStage.of(found)
    everyone, compliers, deviation = stage.means.T
    difference = (compliers - everyone) / deviation.clip(TINY_ERROR)
    columns = {"everyone": everyone, "compliers": compliers, "difference": difference}
    return pd.DataFrame(columns, stage.features)
