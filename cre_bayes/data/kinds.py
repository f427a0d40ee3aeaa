"""What each kind of study needs of its encoded table: follow-up, doses, chances and events."""

import math

import numpy as np

from cre_bayes.data import limits
from cre_bayes.data.study import Study
from cre_bayes.exceptions import DataError, option

FOLLOWED = 0.1  # of each arm, at a suggested horizon


def check_study(study: Study) -> None:
    roles = study.about.roles
    if study.about.censored:
        _check_follow_up(study)
    if roles.continuous:
        _check_doses(study)
    if study.about.ratio:
        _check_events(study)
    if roles.propensity is not None:
        chances = study.propensity[:, None] if study.chances is None else study.chances
        if chances.min() <= 0 or chances.sum(axis=1).max() >= 1 - 1e-12:
            raise DataError(
                f"The known chances in {roles.propensity!r} leave an arm of {roles.treatment!r} "
                "with none. Each must be above 0, and with the control's they must add up to 1."
            )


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


def _check_doses(study: Study) -> None:
    commonest = np.bincount(np.unique(study.treatment, return_inverse=True)[1], study.count).max()
    if study.rows - commonest < limits.MIN_ARM:
        raise DataError(
            f"The dose {study.about.roles.treatment!r} is the same in {commonest:,.0f} of "
            f"{study.rows:,} rows. A slope needs at least {limits.MIN_ARM} with other doses."
        )


def _check_events(study: Study) -> None:
    assert study.events is not None
    events = np.round(np.bincount(study.arm, study.events))
    if events.min() < 2 * limits.MIN_EVENTS:
        raise DataError(
            f"One arm has {events.min():.0f} events in {study.about.roles.outcome!r}, and a ratio "
            f"needs {2 * limits.MIN_EVENTS} in each. Leave out " + option("scale") + ": the "
            "intervals of a difference hold with few events."
        )
