"""Censored times: differences in restricted mean survival, follow-up, and survival curves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cre_bayes.checks.verdict import ATTENTION, PASSED, Verdict
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.inference.scores import Scored
from cre_bayes.kinds.two_arms import TwoArms
from cre_bayes.learners.censoring import without_censoring
from cre_bayes.parallel import Runner

FOLLOWED = 0.1  # of each arm, at a suggested horizon
FEW_FOLLOWED, SMALL_CHANCE = 10, 0.05


class Survival(TwoArms):
    no_sensitivity = "its bounds need every outcome, and censored times are not seen"
    assumption = (
        " Censoring was taken to be independent of the event, given the covariates and the arm, "
        "and allowed for by a doubly robust transformation (Rubin and van der Laan 2007)."
    )

    def check(self, study: Study) -> None:
        _check_follow_up(study)
        super().check(study)

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        return without_censoring(study, seed, runner)

    def measure(self, scored: Scored) -> dict[str, Any]:
        return {"follow_up": FollowUp.of(scored.study)}

    def curves(self, scored: Scored, groups: list[np.ndarray]) -> list[np.ndarray]:
        return [survival_curves(scored, each) for each in groups]

    def verdicts(self, found: Any) -> list[Verdict]:
        return [_follow_up(found.follow_up)]

    @property
    def effect_name(self) -> str:
        return f"difference in restricted mean survival time to {self.about.roles.horizon:g}"


@dataclass(frozen=True)
class FollowUp:
    """Each array has an entry for the controls and one for the treated."""

    rows: np.ndarray
    followed: np.ndarray  # still at risk at the horizon
    censored: np.ndarray  # before it
    unlikely: np.ndarray  # whose chance of being uncensored at the horizon is under SMALL_CHANCE

    @classmethod
    def of(cls, study: Study) -> "FollowUp":
        assert study.uncensored is not None
        followed = study.time >= study.about.roles.horizon
        flags = followed, ~followed & (study.event == 0), study.uncensored[:, -1] < SMALL_CHANCE
        return cls(study.by_arm(study.count), *map(study.by_arm, flags))

    @property
    def thin(self) -> bool:
        few = (self.followed < FEW_FOLLOWED) & (self.censored > 0)
        return bool(few.any() or (self.unlikely > 0.1 * self.rows).any())


def survival_curves(scored: Scored, cells: np.ndarray) -> np.ndarray:
    """Return arms × evenly spaced times from 0 to the horizon, by the life-table method.

    Rows are weighted by the inverse chances of their arm and of being uncensored.
    """
    study = scored.study
    assert study.uncensored is not None and study.time is not None
    steps = study.uncensored.shape[1]
    last = np.ceil(study.time / study.about.roles.horizon * steps).clip(1) - 1
    lost = (study.event == 0) & (study.time < study.about.roles.horizon)
    weight, hazard = np.abs(scored.difference[1].loading) * cells, np.empty((2, steps))
    for step in range(steps):
        own, ending = weight / study.uncensored[:, step], last == step
        at_risk = study.by_arm(own * ((last >= step) - (ending & lost) / 2))
        hazard[:, step] = study.by_arm(own * ending * study.event) / at_risk.clip(1e-300)
        # Nothing is known of an arm once its last row has been censored.
        hazard[(at_risk == 0) & ~(hazard[:, :step] >= 1).any(axis=1), step] = np.nan
    return np.cumprod(np.pad(1 - hazard, [(0, 0), (1, 0)], constant_values=1), axis=1)


def _check_follow_up(study: Study) -> None:
    roles, time, event = study.about.roles, study.time, study.event
    assert time is not None and event is not None
    if time.min() < 0:
        raise DataError(
            f"The outcome {roles.outcome!r} has negative times, in {(time < 0).sum():,} rows. "
            "Count each from the start of treatment."
        )
    if not event.any():
        raise DataError(f"The event column {roles.event!r} marks no event. Check its coding.")
    arms = [study.arm == arm for arm in study.arms]
    reached = min(np.quantile(time[arm], 1 - FOLLOWED) for arm in arms)
    advice = (
        "Choose it before seeing the results; a tenth of each arm is still followed at "
        + option("horizon", _rounded_down(reached))
        + "."
    )
    if roles.horizon is None:
        raise DataError(f"The censored times in {roles.outcome!r} need a horizon. " + advice)
    # An arm whose last row had the event is known from then on.
    open_ended = [arm for arm in arms if not event[arm & (time == time[arm].max())].all()]
    last = min([time.max(), *(time[arm].max() for arm in open_ended)])
    if roles.horizon > last:
        raise DataError(
            f"The horizon {roles.horizon:g} is beyond the follow-up: in one arm, {roles.outcome!r} "
            f"ends at {last:g}. " + advice
        )
    if not (event * (time < roles.horizon)).any():
        raise DataError(f"No event in {roles.event!r} comes before the horizon. " + advice)


def _rounded_down(value: float) -> float:
    """To two significant digits."""
    step = 10.0 ** (math.floor(math.log10(value or 1.0)) - 1)
    rounded = float(f"{value // step * step:.2g}")
    return int(rounded) if rounded.is_integer() else rounded


def _follow_up(follow_up: FollowUp) -> Verdict:
    (control, treated), censored = follow_up.followed, follow_up.censored.sum()
    detail = (
        f"At the horizon, {treated:,.0f} treated and {control:,.0f} control rows are still "
        f"followed; {censored / follow_up.rows.sum():.0%} of rows were censored before it."
    )
    if not follow_up.thin:
        return Verdict("Follow-up", PASSED, detail)
    caution = "The last stretch rests on few rows and on the models: choose an earlier horizon."
    return Verdict("Follow-up", ATTENTION, f"{detail} {caution}")
