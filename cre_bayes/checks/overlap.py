"""Whether the arms are comparable: overlap of the propensity scores, and covariate balance."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logit, ndtri

from cre_bayes.checks.gaps import described, groups_without
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import MAX_LEVELS
from cre_bayes.data.study import Study
from cre_bayes.exceptions import option
from cre_bayes.inference.scorings import Scoring
from cre_bayes.learners.propensity import Propensity

EXTREME_ODDS = 20  # times the odds of treatment overall, either way
MAX_EXTREME, MIN_EFFECTIVE = 0.10, 0.10
MAX_IMBALANCE = 0.1
CONFOUNDED = 3  # by which ordinary confounding may divide a group's chance of an arm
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
    # The standard deviation that chance gives the latter. None before format version 4.
    chance: np.ndarray | None
    lacking: list[str]  # a sentence for each group that lacks an arm

    @property
    def tolerance(self) -> np.ndarray:
        """The difference after weighting, in each feature, beyond which it is a warning."""
        even, count = np.sqrt((1 / self.effective).sum()), len(self.features)
        if self.chance is None:
            return np.full(count, max(MAX_IMBALANCE, even * np.sqrt(2 * np.log(count + 1))))
        bar = -ndtri(FALSE_ALARMS / 2 / count)
        return np.maximum(bar * np.fmax(self.chance, even), MAX_IMBALANCE)


def measure_overlap(study: Study, propensity: Propensity, balanced: np.ndarray) -> Overlap:
    cells, lacking = study.compared & study.in_arms, list(_lacking_an_arm(study))
    study, scores, balanced = study.take(cells), propensity.unclipped[cells], balanced[cells]
    arms = [study.treatment == arm for arm in (0, 1)]
    tilt = np.abs(Scoring(study.about.roles.target).terms(study.treatment, balanced)[1])
    clipped = np.isclose(balanced[:, None], propensity.bounds or [], 1e-9, 0).any(axis=1)
    weight, count = study.mass * tilt, study.count
    odds = logit(scores.clip(1e-12, 1 - 1e-12)) - logit(np.average(arms[1], weights=study.mass))

    def by_arm(values: np.ndarray) -> np.ndarray:
        return np.array([values[arm].sum() for arm in arms])

    balance = {name: _differences(v, study, weight) for name, v in features_of(study)}
    differences = np.reshape(list(balance.values()), (-1, 3))
    return Overlap(
        by_arm(count),
        by_arm(weight) ** 2 / by_arm(weight**2 / count),
        by_arm(count * clipped),
        by_arm(count * (np.abs(odds) > np.log(EXTREME_ODDS))),
        np.array([[scores[arm].min(), scores[arm].max()] for arm in arms]),
        np.array(
            [np.histogram(scores[a], HISTOGRAM_BINS, (0, 1), weights=count[a])[0] for a in arms]
        ),
        list(balance),
        differences[:, :2],
        differences[:, 2],
        lacking,
    )


def _lacking_an_arm(study: Study) -> Iterator[str]:
    about, roles, cells = study.about, study.about.roles, study.compared & study.in_arms
    for arm in {"ate": (0, 1), "att": (0,), "overlap": ()}[roles.target]:
        inside = study.treatment == arm
        chance = np.full(len(study), np.average(inside, weights=study.count * cells) / CONFOUNDED)
        if roles.propensity is not None:
            chance = np.abs(1 - arm - study.propensity)
        name = f"has {roles.assigned} = {about.arms[arm] if about.arms else arm}"
        if not about.arms and roles.instrument is None:
            name = ("is a control", "is treated")[arm]
        for group in groups_without(study, inside, chance * cells):
            yield f"No row with {described(study, group)} {name}."


def overlap_problem(overlap: Overlap, roles: Roles) -> str | None:
    extreme, effective = (
        overlap.extreme.sum() / overlap.rows.sum(),
        overlap.effective / overlap.rows,
    )
    if overlap.lacking:
        return (
            f"{' '.join(overlap.lacking[:3])} The data say nothing of the effect there, so the "
            "average rests on extrapolation. " + _remedy(roles)
        )
    if extreme <= MAX_EXTREME and effective.min() >= MIN_EFFECTIVE:
        return None
    worth = (
        f"weighting leaves the worth of {overlap.effective[0]:,.0f} of {overlap.rows[0]:,.0f} "
        f"control and {overlap.effective[1]:,.0f} of {overlap.rows[1]:,.0f} treated rows"
    )
    if roles.weights is not None and not extreme:  # another target would not help
        return (
            f"A few rows carry the estimate: no propensity score is extreme, but {worth}. "
            f"Check the largest survey weights in column {roles.weights!r}."
        )
    poor = f"Overlap is poor: {extreme:.0%} of rows have extreme propensity scores, and {worth}. "
    return poor + _remedy(roles)


def _remedy(roles: Roles) -> str:
    if not roles.allows("target"):
        return "Keep only the rows that could have had every arm, by their covariates."
    return {
        "ate": "To average only where the arms can be compared, use "
        + option("target", "overlap")
        + "; or "
        + option("target", "att")
        + ", if every treated row has controls like it.",
        "att": "The estimate rests on the few controls that resemble the treated: check the "
        "balance, or use " + option("target", "overlap") + ".",
        "overlap": "The estimate describes only the rows that could have had either arm.",
    }[roles.target]


def features_of(study: Study) -> Iterator[tuple[str, np.ndarray]]:
    for variable, values in zip(study.about.variables, study.x.T, strict=True):
        if len(variable.levels) > MAX_LEVELS:  # a panel's units, each of them balanced exactly
            continue
        if variable.unordered:
            for level in range(len(variable.levels) == 2, len(variable.levels)):
                yield f"{variable.name} = {variable.levels[level]}", (values == level) * 1.0
        else:
            yield str(variable.name), values
        if np.isnan(values).any():
            yield f"{variable.name} is missing", np.isnan(values) * 1.0


def _differences(values: np.ndarray, study: Study, weight: np.ndarray) -> list[float]:
    """Treated less control, before and after weighting; and what chance would make of the latter.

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
    chance = chance_of_sum(study, (weighted[1] - weighted[0]) * (values - np.mean(after)))
    return [each / (scale or 1.0) for each in (before[1] - before[0], after[1] - after[0], chance)]


def chance_of_sum(study: Study, terms: np.ndarray) -> float:
    """The standard deviation of a sum over cells, if each row's or cluster's part has mean 0."""
    by_unit = np.bincount(study.cluster, terms) if study.clustered else terms / np.sqrt(study.count)
    return float(np.linalg.norm(by_unit))
