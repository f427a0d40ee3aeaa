"""Groups in which an arm has too few outcomes for those that were seen to stand for the rest."""

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.blind_spots import BlindSpot, sides_of

RARELY = 0.1  # the share of a group's outcomes that were seen
TIMES_RARER = 4  # than in the rest of the arm
ENOUGH_SEEN = 50
FEWEST_ROWS = 30


def unseen_groups(study: Study) -> list[BlindSpot]:
    """Return for each arm the largest such group, if it has one."""
    spots = []
    for arm in study.arms:
        rows = study.count * (study.arm == arm)
        sides = sides_of(study, [rows * study.taking_part, rows])
        unseen = [side for side in sides if _is_unseen(side.inside, side.outside)]
        if not unseen:
            continue
        side = max(unseen, key=lambda each: each.inside[1])
        whose = f"{study.record.arm_names[arm]} rows" if study.has_arms else "rows"
        reason = (
            f"Where {side.rule}, the outcome is known in {side.inside[0]:,.0f} of "
            f"{side.inside[1]:,.0f} {whose}. The average effect rests on the outcome model there, "
            "and its interval does not allow for that model being wrong."
        )
        spots.append(BlindSpot(side.axis.variable, side.rule, reason))
    return spots


def _is_unseen(inside: np.ndarray, outside: np.ndarray) -> bool:
    seen, rows = inside
    if rows < FEWEST_ROWS or seen >= ENOUGH_SEEN or outside[1] == 0:
        return False
    return bool(seen / rows < min(RARELY, outside[0] / outside[1] / TIMES_RARER))
