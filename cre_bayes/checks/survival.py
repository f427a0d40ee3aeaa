"""How many are followed to the horizon, and adjusted survival curves by arm."""

from dataclasses import dataclass

import numpy as np

from cre_bayes.data.study import Study
from cre_bayes.inference.scores import Scored

FEW_FOLLOWED, SMALL_CHANCE = 10, 0.05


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
