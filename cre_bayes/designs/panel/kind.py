"""How a panel is read and scored."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import option, require_whole
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.arms import arm_labels
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.reader import Encoder
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.sources.partitions import Source
from cre_bayes.data.study import Study
from cre_bayes.designs.base import Kind, Plot
from cre_bayes.designs.panel.earlier_trends import EarlierTrends
from cre_bayes.designs.panel.event_study import (
    cohorts_table,
    event_study_table,
    measure_cohorts,
    measure_event_study,
    plot_event_study,
)
from cre_bayes.designs.panel.records import Changes, LongTable
from cre_bayes.designs.panel.scores import ScoredChanges, balanced_in_strata, without_trends
from cre_bayes.designs.panel.stacking import stacked
from cre_bayes.designs.panel.ties import TiedModifiers, untested_modifiers
from cre_bayes.designs.panel.timeline import Starts, Timeline
from cre_bayes.designs.panel.words import PanelWords
from cre_bayes.diagnostics.check import Check
from cre_bayes.diagnostics.overlap import Overlap, measure_overlap
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.propensity import Propensity


@dataclass(frozen=True)
class Panel(Kind):
    timeline: Timeline | None = None  # once the table has been opened

    marker = "unit"
    conflicts: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["event", "exposure", "scale"], "a panel compares changes in an outcome"),
        **dict.fromkeys(["continuous", "control"], "recode its treatment as started or not"),
        **dict.fromkeys(["instrument", "propensity"], "a panel compares trends; `fit` takes that"),
        "cost": "choose a policy with `fit_policy`, on one row for each unit's change",
        "pseudo_outcome": "`fit` takes one's own scores, with the unit as the cluster",
        "counts": "a panel has one row for each unit and period",
        "adjust": "a panel may be unbalanced, so pass drop_missing=True",
    }
    own_options: ClassVar[dict[str, str]] = {
        "time": "unit and time are for `fit_panel`.",
        "anticipation": option("anticipation") + " is for a panel.",
    }
    binary_advice = (
        "In a panel it must be 0 before a unit's start and 1 from then on; or hold each unit's "
        "first treated period, written as in the time column, and be 0 or empty for never."
    )
    record = Changes
    collapses = False
    scored = ScoredChanges
    words = PanelWords
    checks: ClassVar[list[type[Check]]] = [EarlierTrends, TiedModifiers]
    plots: ClassVar[dict[str, Plot]] = {"event_study": Plot(plot_event_study)}
    tables: ClassVar[dict[str, Callable[..., pd.DataFrame]]] = {
        "event_study": event_study_table,
        "cohorts": cohorts_table,
    }

    def check_options(self, roles: Roles) -> None:
        super().check_options(roles)
        if roles.time is None:
            raise TypeError("unit and time are for `fit_panel`.")
        require_whole("anticipation", roles.anticipation, 0)

    def allows(self, roles: Roles, name: str) -> bool:
        return name != "target" and super().allows(roles, name)

    def opened(self, source: Source, roles: Roles, runner: Runner) -> tuple[Source, "Panel"]:
        timeline, frame = Timeline.read(source.gathered(roles.columns, runner), roles)
        timeline.check()
        return Source.of(frame), replace(self, timeline=timeline)

    def encoder(self, profile: Profile, roles: Roles, notices: list[str]) -> Encoder:
        assert self.timeline is not None
        notices += self.timeline.notices
        _, treated = arm_labels(profile, roles, self.binary_advice)
        return partial(_encode, self.timeline.starts(treated))

    def arranged(self, study: Study) -> Study:
        return stacked(study)

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        return without_trends(study)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, Overlap | None]:
        balanced = balanced_in_strata(study, propensity.unclipped)
        return balanced, measure_overlap(study, propensity, balanced)

    def blind_spots(self, scored: ScoredStudy) -> list[BlindSpot]:
        return list(untested_modifiers(scored))

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        assert isinstance(scored, ScoredChanges)
        return {"event_study": measure_event_study(scored), "cohorts": measure_cohorts(scored)}


def _encode(starts: Starts, frame: pd.DataFrame) -> LongTable:
    unit = starts.units.encode(column_of(frame, starts.units.name))
    period = column_of(frame, starts.time).to_numpy()
    return LongTable(unit.astype(int), period.astype(int), starts)
