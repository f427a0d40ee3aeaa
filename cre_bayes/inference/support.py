"""Whether some rows can speak for their own effect."""

import numpy as np

from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.data.study import Study

# In each arm, inside a rule and outside it. With fewer, no error can be estimated.
MIN_ROWS, MIN_CLUSTERS = 5, 3
MOST_UNKNOWN = 0.1  # of the time up to the horizon
FEW_EVENTS = f"{MIN_EVENTS} events"


def shortfall(study: Study, cells: np.ndarray, in_each_arm: bool = True) -> str | None:
    """What each arm needs among these cells, and some arm lacks."""
    cells, doses = cells & study.compared & study.taking_part, study.about.roles.continuous
    groups = [cells & (study.arm == arm) for arm in study.arms] if in_each_arm else [cells]
    if any(study.count @ group < MIN_ROWS * (1 + doses) for group in groups):
        return f"{MIN_ROWS * (1 + doses)} rows"
    if doses and not np.ptp(study.treatment[cells]):
        return "two different doses"
    if study.clustered and any(len(np.unique(study.cluster[g])) < MIN_CLUSTERS for g in groups):
        return f"{MIN_CLUSTERS} clusters"
    if study.about.ratio and any(study.events @ group < MIN_EVENTS - 0.5 for group in groups):
        return FEW_EVENTS
    if study.about.censored and any(unfollowed(study, group) for group in groups):
        return "rows that are followed to the horizon"
    return None


def contrast_shortfall(
    study: Study, mask: np.ndarray, among: np.ndarray | bool = True
) -> str | None:
    """In a panel, a rule is compared among treated units with one start, so must divide some."""
    if study.stratum is None:
        return None
    sides = [np.bincount(study.stratum, (study.treatment == 1) & among & s) for s in (mask, ~mask)]
    return "units with the same start" if np.min(sides, axis=0).sum() < MIN_CLUSTERS else None


def unfollowed(study: Study, cells: np.ndarray) -> bool:
    """Whether follow-up ends well before the horizon, while many have yet to have the event."""
    assert study.time is not None and study.event is not None
    time, horizon = study.time[cells], study.about.roles.horizon
    if not len(time) or time.max() >= horizon:
        return False
    events = study.event[cells][np.argsort(time)]
    # By Kaplan and Meier, short of the last two rows, whose events would alone take it to 0.
    left = np.prod((1 - events / np.arange(len(time), 0, -1))[:-2])
    return bool(left * (1 - time.max() / horizon) > MOST_UNKNOWN)
