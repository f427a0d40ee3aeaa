"""How a panel is read and scored."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes.checks.base import Check
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.reader import Encoder
from cre_bayes.data.sources.frames import column_of
from cre_bayes.data.study import Study
from cre_bayes.data.variables import Variable, in_natural_order
from cre_bayes.diagnostics.overlap import Overlap, measure_overlap
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.kinds.base import Kind, Plot
from cre_bayes.kinds.panel.earlier_trends import EarlierTrends
from cre_bayes.kinds.panel.event_study import (
    event_study_table,
    measure_event_study,
    plot_event_study,
)
from cre_bayes.kinds.panel.periods import as_periods
from cre_bayes.kinds.panel.records import Changes, LongTable
from cre_bayes.kinds.panel.scores import (
    ScoredChanges,
    balanced_in_strata,
    score_placebo,
    without_trends,
)
from cre_bayes.kinds.panel.stacking import stacked
from cre_bayes.kinds.panel.words import PanelWords
from cre_bayes.nuisance.propensity import Propensity
from cre_bayes.parallel import Runner


class Panel(Kind):
    marker = "unit"
    conflicts: ClassVar[dict[str, str]] = {
        **dict.fromkeys(["event", "exposure", "scale"], "a panel compares changes in an outcome"),
        **dict.fromkeys(["continuous", "control"], "recode its treatment as started or not"),
        **dict.fromkeys(["instrument", "propensity"], "a panel compares trends; `fit` takes that"),
        "cost": "choose a policy with `fit_policy`, on one row for each unit's change",
        "pseudo_outcome": "`fit` takes one's own scores, with the unit as the cluster",
        "adjust": "a panel may be unbalanced, so pass drop_missing=True",
    }
    own_options: ClassVar[dict[str, str]] = {"time": "unit and time are for `fit_panel`."}
    record = Changes
    collapses = False
    scored = ScoredChanges
    words = PanelWords
    checks: ClassVar[list[type[Check]]] = [EarlierTrends]
    plots: ClassVar[dict[str, Plot]] = {"event_study": Plot(plot_event_study)}
    tables: ClassVar[dict[str, Callable[..., pd.DataFrame]]] = {"event_study": event_study_table}

    def check_options(self, roles: Roles) -> None:
        super().check_options(roles)
        if roles.time is None:
            raise TypeError("unit and time are for `fit_panel`.")

    def allows(self, roles: Roles, name: str) -> bool:
        return name != "target" and super().allows(roles, name)

    def encoder(self, profile: Profile, roles: Roles, notices: list[str]) -> Encoder:
        units = Variable(roles.unit, "category", in_natural_order(profile.identifiers["unit"]))
        return partial(_encode, units, as_periods(profile.columns[roles.time]))

    def arranged(self, study: Study) -> Study:
        cells = stacked(study)
        early = cells.record_as(Changes).lag < 0
        later = cells.take(~early)
        if not early.any():
            return later
        return replace(later, record=replace(later.record_as(Changes), placebo=cells.take(early)))

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        return without_trends(study)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, Overlap | None]:
        balanced = balanced_in_strata(study, propensity.unclipped)
        return balanced, measure_overlap(study, propensity, balanced)

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        placebo = scored.study.record_as(Changes).placebo
        parts = [scored] if placebo is None else [score_placebo(placebo), scored]
        return {"event_study": measure_event_study(parts)}


def _encode(units: Variable, periods: Variable, frame: pd.DataFrame) -> LongTable:
    unit = units.encode(column_of(frame, units.name)).astype(int)
    period = periods.encode(column_of(frame, periods.name))
    return LongTable(unit, period, units, periods)
