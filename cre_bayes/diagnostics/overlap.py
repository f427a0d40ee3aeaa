"""Whether the arms are comparable: overlap of the propensity scores, and covariate balance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtri

from cre_bayes._utils.numerics import ROUNDING, SOLVED, nonzero
from cre_bayes.data.study import Study
from cre_bayes.diagnostics.gaps import described, groups_without
from cre_bayes.rules.rule import Columns
from cre_bayes.scores.formulas import ScoreFormula
from cre_bayes.scores.models.propensity import Propensity

EXTREME_ODDS = 20  # times the odds of treatment overall, either way
MAX_IMBALANCE = 0.1
CONFOUNDED = 3  # by which ordinary confounding may divide a group's probability of an arm
FALSE_ALARMS = 0.01  # of the balance check, over all the features
HISTOGRAM_BINS = 50


@dataclass(frozen=True)
class Overlap:
    """Arrays have a row for the controls and one for the treated."""

    rows: np.ndarray
    effective: np.ndarray  # Kish's effective rows, under the target's weights
    clipped: np.ndarray
    extreme: np.ndarray
    limits: np.ndarray  # the lowest and highest score, before clipping
    histogram: np.ndarray
    features: list[str]
    imbalance: np.ndarray  # features × standardised difference before and after weighting
    # The standard deviation that chance gives the latter.
    chance: np.ndarray | None
    lacking: list[str]  # a sentence for each group that lacks an arm
    bounds: tuple[float, float] | None  # at which the scores were clipped, if that is known

    @property
    def tolerance(self) -> np.ndarray:
        """The difference after weighting, in each feature, beyond which it is a warning."""
        even = np.sqrt((1 / self.effective).sum())
        count = len(self.features)
        if self.chance is None:
            return np.full(count, max(MAX_IMBALANCE, even * np.sqrt(2 * np.log(count + 1))))
        critical = -ndtri(FALSE_ALARMS / 2 / count)
        return np.maximum(critical * np.fmax(self.chance, even), MAX_IMBALANCE)


def measure_overlap(study: Study, propensity: Propensity, balanced: np.ndarray) -> Overlap:
    cells = study.compared & study.in_arms
    lacking = list(_lacking_an_arm(study))
    study = study.take(cells)
    scores = propensity.unclipped[cells]
    balanced = balanced[cells]
    arms = [study.treatment == arm for arm in (0, 1)]
    tilt = np.abs(ScoreFormula(study.about.roles.target).terms(study.treatment, balanced)[1])
    bounds = () if propensity.bounds is None else propensity.bounds
    clipped = np.isclose(balanced[:, None], bounds, SOLVED, 0).any(axis=1)
    weight = study.mass * tilt
    count = study.count
    odds = logit(scores.clip(ROUNDING, 1 - ROUNDING)) - logit(
        np.average(arms[1], weights=study.mass)
    )

    def by_arm(values: np.ndarray) -> np.ndarray:
        return np.array([values[arm].sum() for arm in arms])

    balance = {name: _differences(v, study, weight) for name, v in features_of(study.described)}
    differences = np.reshape(list(balance.values()), (-1, 3))
    return Overlap(
        by_arm(count),
        by_arm(weight) ** 2 / by_arm(weight**2 / count),
        by_arm(count * clipped),
        by_arm(np.where(np.abs(odds) > np.log(EXTREME_ODDS), count, 0)),
        np.array([[scores[arm].min(), scores[arm].max()] for arm in arms]),
        np.array(
            [np.histogram(scores[a], HISTOGRAM_BINS, (0, 1), weights=count[a])[0] for a in arms]
        ),
        list(balance),
        differences[:, :2],
        differences[:, 2],
        lacking,
        propensity.bounds,
    )


def _lacking_an_arm(study: Study) -> Iterator[str]:
    about = study.about
    roles = study.about.roles
    cells = study.compared & study.in_arms
    for arm in {"ate": (0, 1), "att": (0,), "overlap": ()}[roles.target]:
        inside = study.treatment == arm
        chance = np.full(len(study), np.average(inside, weights=study.count * cells) / CONFOUNDED)
        if roles.propensity is not None:
            chance = np.abs(1 - arm - study.propensity)
        name = f"has {study.assigned} = {study.record.arm_label(about, arm)}"
        if study.record.arm_label(about, 0) is None:
            name = ("is a control", "is treated")[arm]
        for group in groups_without(study, inside, chance * cells):
            yield f"No row with {described(study, group)} {name}."


def features_of(columns: Columns) -> Iterator[tuple[str, np.ndarray]]:
    for variable, values in columns.items():
        if variable.unordered:
            for level in range(len(variable.levels) == 2, len(variable.levels)):
                yield f"{variable.name} = {variable.levels[level]}", (values == level).astype(float)
        else:
            yield str(variable.name), values
        if np.isnan(values).any():
            yield f"{variable.name} is missing", np.isnan(values).astype(float)


def _differences(values: np.ndarray, study: Study, weight: np.ndarray) -> list[float]:
    """Return the standardised difference before and after weighting, and the latter's noise.

    The unit is the arms' pooled standard deviation before weighting.
    """
    arms = [(study.treatment == arm) & ~np.isnan(values) for arm in (0, 1)]
    if not all(arm.any() for arm in arms):
        return [np.nan] * 3
    values = np.where(np.isnan(values), 0, values)
    plain, weighted = (
        [own / own.sum() for own in (each * arms[0], each * arms[1])]
        for each in (study.mass, weight)
    )
    before = [share @ values for share in plain]
    after = [share @ values for share in weighted]
    variances = [share @ (values - mean) ** 2 for share, mean in zip(plain, before, strict=True)]
    scale = np.sqrt(np.mean(variances))
    chance = standard_error_of_sum(study, (weighted[1] - weighted[0]) * (values - np.mean(after)))
    return [each / nonzero(scale) for each in (before[1] - before[0], after[1] - after[0], chance)]


def standard_error_of_sum(study: Study, terms: np.ndarray) -> float:
    """Return the standard deviation of a sum whose rows or clusters each have mean 0."""
    by_unit = np.bincount(study.cluster, terms) if study.clustered else terms / np.sqrt(study.count)
    return float(np.linalg.norm(by_unit))
