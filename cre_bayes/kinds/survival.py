"""Censored times: differences in restricted mean survival, follow-up, and survival curves."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cre_bayes.checks.gaps import described, groups_without
from cre_bayes.checks.overlap import chance_of_sum
from cre_bayes.checks.verdict import ATTENTION, PASSED, Verdict
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.support import unfollowed
from cre_bayes.kinds.two_arms import TwoArms
from cre_bayes.learners.censoring import without_censoring
from cre_bayes.parallel import Runner

FOLLOWED = 0.1  # of each arm, at a suggested horizon
FEW_FOLLOWED, SMALL_CHANCE = 10, 0.05


class Survival(TwoArms):
    def check(self, study: Study) -> None:
        _check_follow_up(study)
        super().check(study)

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        return without_censoring(study, seed, runner)

    def measure(self, scored: Scored) -> dict[str, Any]:
        return {"follow_up": FollowUp.of(scored.study)}

    def by_group(self, scored: Scored, groups: list[np.ndarray]) -> dict[str, Any]:
        curves, errors = zip(*(survival_curves(scored, each) for each in groups), strict=True)
        return {"survival": list(curves), "survival_errors": list(errors)}

    def verdicts(self, found: Any) -> list[Verdict]:
        return [_follow_up(found.follow_up)]

    def warnings(self, found: Any) -> list[str | None]:
        return [found.follow_up.problem]

    @property
    def assumptions(self) -> str:
        return super().assumptions + (
            " Censoring was taken to be independent of the event, given the covariates and the "
            "arm, and allowed for by a doubly robust transformation (Rubin and van der Laan 2007)."
        )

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
    lacking: list[str]  # the groups that are not followed to the horizon, in some arm

    @classmethod
    def of(cls, study: Study) -> "FollowUp":
        assert study.uncensored is not None
        followed = study.time >= study.about.roles.horizon
        flags = followed, ~followed & (study.event == 0), study.uncensored[:, -1] < SMALL_CHANCE
        still, censored, unlikely = map(study.by_arm, flags)
        return cls(study.by_arm(study.count), still, censored, unlikely, _lacking(study))

    @property
    def problem(self) -> str | None:
        return (
            f"Follow-up ends well before the horizon for {' and for '.join(self.lacking[:3])}. The "
            "data say nothing of the effect there, so the average rests on extrapolation. Leave "
            "out those rows, or choose an earlier " + option("horizon") + "."
            if self.lacking
            else None
        )

    @property
    def thin(self) -> bool:
        few = (self.followed < FEW_FOLLOWED) & (self.censored > 0)
        return bool(few.any() or (self.unlikely > 0.1 * self.rows).any())


def _lacking(study: Study) -> list[str]:
    assert study.time is not None
    found, followed = {}, study.time >= study.about.roles.horizon
    columns = dict(zip(study.about.variables, study.x.T, strict=True))
    for arm in (study.arm == each for each in study.arms):
        chance = arm * followed[arm].mean()
        for group in groups_without(study, followed & arm, chance):
            if unfollowed(study, arm & group.holds(columns[group.variable])):
                found[group.variable] = described(study, group)
    return list(found.values())


def survival_curves(scored: Scored, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return survival by the life-table method, and the standard error of its logarithm.

    Each is arms × evenly spaced times from 0 to the horizon. Rows are weighted by the inverse
    chances of their arm and of being uncensored, which the errors take as known.
    """
    study, weight = scored.study, np.abs(scored.difference[1].loading)
    study, weight = study.take(cells := cells & study.in_arms), weight[cells]
    assert study.uncensored is not None and study.time is not None
    steps, arm = study.uncensored.shape[1], study.arm
    last = np.ceil(study.time / study.about.roles.horizon * steps).clip(1) - 1
    lost = (study.event == 0) & (study.time < study.about.roles.horizon)
    (hazard, errors), influence = np.zeros((2, 2, steps + 1)), np.zeros(len(study))
    for step in range(steps):
        own, ending = weight / study.uncensored[:, step], last == step
        exposed, died = own * ((last >= step) - (ending & lost) / 2), own * ending * study.event
        at_risk = study.by_arm(exposed)
        hazard[:, step + 1] = rate = study.by_arm(died) / at_risk.clip(1e-300)
        influence += (died - exposed * rate[arm]) / (at_risk * (1 - rate)).clip(1e-12)[arm]
        errors[:, step + 1] = [chance_of_sum(study, influence * (arm == each)) for each in (0, 1)]
        # Nothing is known of an arm once its last row has been censored.
        hazard[(at_risk == 0) & ~(hazard >= 1).any(axis=1), step + 1] = np.nan
    return np.cumprod(1 - hazard, axis=1), errors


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
    if problem := follow_up.problem:
        return Verdict("Follow-up", ATTENTION, f"{detail} {problem}")
    if not follow_up.thin:
        return Verdict("Follow-up", PASSED, detail)
    caution = "The last stretch rests on few rows and on the models: choose an earlier horizon."
    return Verdict("Follow-up", ATTENTION, f"{detail} {caution}")
