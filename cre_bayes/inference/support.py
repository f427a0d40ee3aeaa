"""Whether some rows can speak for their own effect."""

import numpy as np

from cre_bayes.data.limits import MIN_EVENTS
from cre_bayes.data.study import Study

# In each arm, inside a rule and outside it. With fewer, no error can be estimated.
MIN_ROWS = 5
MIN_CLUSTERS = 3
FEW_EVENTS = f"{MIN_EVENTS} events"


def shortfall(
    study: Study, cells: np.ndarray, in_each_arm: bool = True, own_needs: bool = True
) -> str | None:
    """Say what each arm needs among these cells, if some arm lacks it.

    `own_needs` adds what the kind of study needs, beyond enough rows, clusters and events.
    """
    cells = cells & study.compared & study.taking_part
    arms = [cells & (study.arm == arm) for arm in study.arms] if in_each_arm else [cells]
    fewest = MIN_ROWS if study.has_arms else 2 * MIN_ROWS
    if any(study.count @ arm < fewest for arm in arms):
        return f"{fewest} rows"
    if study.clustered and any(len(np.unique(study.cluster[arm])) < MIN_CLUSTERS for arm in arms):
        return f"{MIN_CLUSTERS} clusters"
    if study.fewest_events:
        counts = [study.occurrences @ arm for arm in arms]
        if study.counts_non_events:
            counts += [(study.count - study.occurrences) @ arm for arm in arms]
        if min(counts) < study.fewest_events - 0.5:
            return FEW_EVENTS
    return study.record.shortfall(study, arms) if own_needs else None
