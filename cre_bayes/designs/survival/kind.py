"""How a study of censored times is read and scored."""

from collections.abc import Callable
from dataclasses import replace
from decimal import ROUND_FLOOR, Context
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError, option
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.events import event_labels
from cre_bayes.data.columns.outcomes import Outcome, require_numbers
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.reader import Encoder
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.study import Study
from cre_bayes.data.variables import as_numbers, is_one_of
from cre_bayes.designs.base import Kind, Plot
from cre_bayes.designs.survival.by_group import (
    EXACT,
    WEIGHTED,
    is_weighted,
    plot_survival,
    survival_axes,
    survival_size,
    survival_table,
)
from cre_bayes.designs.survival.censoring import without_censoring
from cre_bayes.designs.survival.curves import survival_curves
from cre_bayes.designs.survival.follow_up import FollowUp
from cre_bayes.designs.survival.kaplan_meier import kaplan_meier
from cre_bayes.designs.survival.times import Times
from cre_bayes.designs.survival.words import SurvivalWords
from cre_bayes.designs.words import Words
from cre_bayes.diagnostics.check import Check
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

FOLLOWED = 0.1  # of each arm, at a suggested horizon
VISIT = 0.05  # of the rows: a time that so many share is a planned one, and is not rounded


class Survival(Kind):
    marker = "event"
    conflicts: ClassVar[dict[str, str]] = {
        "adjust": "give a row that was lost the time at which it was last seen, as censored",
        "exposure": "the outcome is already the time at risk",
        "pseudo_outcome": "one's own scores must already allow for censoring",
        "continuous": "censored times are compared between arms, so cut the dose into some",
    }
    own_options: ClassVar[dict[str, str]] = {
        "horizon": "A horizon is for censored times. Name the column that says whose event was "
        "seen in " + option("event") + "."
    }
    record = Times
    collapses = False
    by_group = ("curves", "errors")
    words: ClassVar[type[Words]] = SurvivalWords
    checks: ClassVar[list[type[Check]]] = [FollowUp]
    plots: ClassVar[dict[str, Plot]] = {
        "survival": Plot(plot_survival, survival_size, survival_axes, by_variable=True)
    }
    tables: ClassVar[dict[str, Callable[..., pd.DataFrame]]] = {"survival_table": survival_table}

    def check_gaps(self, profile: Profile, roles: Roles) -> None:
        events = profile.columns[roles.event]
        all_alike = events.low == events.high or len(events.labels) == 1
        if "outcome" in profile.missing and all_alike:  # no censored row would be left
            raise DataError(
                f"Values are missing: {profile.describe_gaps(roles)}. Every row with a time has "
                f"the same {roles.event!r}. Give each censored row the time at which it was last "
                "seen: leaving those out would bias the effect."
            )

    def outcome(self, profile: Profile, roles: Roles, notices: list[str]) -> Outcome:
        require_numbers(profile.columns[roles.outcome], "outcome")
        return Outcome("continuous")

    def encoder(self, profile: Profile, roles: Roles, notices: list[str]) -> Encoder:
        return partial(_encode, roles, event_labels(profile, roles, notices))

    def arranged(self, study: Study) -> Study:
        _check_times(study)
        study = self.with_horizon(study)
        capped = np.minimum(study.outcome, study.record_as(Times).horizon)
        return super().arranged(replace(study, outcome=capped))

    def with_horizon(self, study: Study) -> Study:
        """Check the horizon, and say what is measured up to it."""
        _check_horizon(study)
        if study.about.roles.scale == "difference":
            return study
        return replace(study, record=replace(study.record_as(Times), summary="risk"))

    def as_risk(self, scored: ScoredStudy) -> tuple[Study, float | None] | None:
        study = scored.study
        times = study.record_as(Times)
        if study.is_risk or times.risk is None:
            return study, times.horizon
        record = replace(times, summary="risk")
        return replace(study, outcome=times.risk, record=record), times.horizon

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        return without_censoring(study, seed, runner)

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        curves, errors = zip(*(survival_curves(scored, each) for each in groups), strict=True)
        horizon = scored.study.record_as(Times).horizon
        exact = kaplan_meier(scored, groups, list(errors))
        return {"curves": list(curves), "errors": list(errors), "horizon": horizon, EXACT: exact}

    def without_groups(self, record: dict[str, Any], hidden: np.ndarray) -> dict[str, Any]:
        """Also leave out the exact curves: a step or a median is some one person's time."""
        coarse = {name: part for name, part in record.items() if name != EXACT}
        coarse[WEIGHTED] = is_weighted(record)
        return super().without_groups(coarse, hidden)

    def has_medians(self, found: "Findings") -> bool:
        return EXACT in found.breakdown.record

    def highest_risk(self, found: "Findings") -> float:
        return float(1 - np.nanmin(found.breakdown.record["curves"][0]))


def _encode(roles: Roles, labels: list[str], frame: pd.DataFrame) -> Times:
    time = as_numbers(column_of(frame, roles.outcome))
    event = is_one_of(column_of(frame, roles.event), labels)
    return Times(time, event, roles.horizon)


def still_followed(study: Study, share: float) -> float:
    """Return a round time at which each arm has this share of its rows left."""
    time = study.record_as(Times).time
    reached = min(np.quantile(time[study.arm == arm], 1 - share) for arm in study.arms)
    if share and np.mean(time == reached) < VISIT:
        reached = _rounded_down(reached)
    return int(reached) if reached.is_integer() else float(reached)


def _check_times(study: Study) -> None:
    roles = study.about.roles
    time, event, *_ = study.record_as(Times).censoring
    if time.min() < 0:
        raise DataError(
            f"The outcome {roles.outcome!r} has negative times, in {(time < 0).sum():,} rows. "
            "Count each from the start of treatment."
        )
    if not event.any():
        raise DataError(f"The event column {roles.event!r} marks no event. Check its coding.")


def _check_horizon(study: Study) -> None:
    roles = study.about.roles
    time, event, *_ = study.record_as(Times).censoring
    arms = [study.arm == arm for arm in study.arms]
    advice = (
        "Choose it before seeing the results; a tenth of each arm is still followed at "
        + option("horizon", still_followed(study, FOLLOWED))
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
    # An event at the horizon counts in a risk, but takes nothing from the time survived.
    is_time = roles.scale == "difference"
    if not event[time < roles.horizon if is_time else time <= roles.horizon].any():
        when = "before" if is_time else "by"
        raise DataError(f"No event in {roles.event!r} comes {when} the horizon. " + advice)


def _rounded_down(value: float) -> float:
    """Round down to two significant digits, in decimal: in binary, 1 // 0.1 is 9."""
    return float(Context(prec=2, rounding=ROUND_FLOOR).create_decimal(str(value)))
