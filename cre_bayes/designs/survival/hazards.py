"""How censored times are scored for hazard ratios."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.study import Study
from cre_bayes.designs.survival.censoring import without_censoring
from cre_bayes.designs.survival.censoring_weights import with_censoring_weights
from cre_bayes.designs.survival.hazard_scores import ScoredHazards, martingale_residuals
from cre_bayes.designs.survival.kind import Survival, still_followed
from cre_bayes.designs.survival.proportionality import Proportionality
from cre_bayes.designs.survival.times import Times
from cre_bayes.designs.survival.words import HazardWords
from cre_bayes.diagnostics.check import Check
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.sites.effects import SiteEffects

FOLLOWED = 0.25  # of each arm, at the time by which `by_risk` gives risks if no horizon is named


class Hazards(Survival):
    scored = ScoredHazards
    words = HazardWords
    checks: ClassVar[list[type[Check]]] = [Proportionality]

    @classmethod
    def applies(cls, roles: Roles) -> bool:
        return super().applies(roles) and roles.scale == "hazard"

    def with_horizon(self, study: Study) -> Study:
        times = study.record_as(Times)
        horizon = study.about.roles.horizon
        last = times.time.max() if horizon is None else min(horizon, times.time.max())
        return replace(study, record=replace(times, horizon=float(last), summary="residual"))

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        study = with_censoring_weights(study, seed, runner)
        return replace(study, outcome=martingale_residuals(study))

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        is_weighted = scored.study.record_as(Times).weights is not None
        return super().summarise(scored, groups) | {"weights_for_censoring": is_weighted}

    def site_effects(self, scored: ScoredStudy) -> SiteEffects:
        assert isinstance(scored, ScoredHazards)
        return scored.site_effects()

    def as_risk(self, scored: ScoredStudy) -> tuple[Study, float | None] | None:
        study = scored.study
        horizon = study.about.roles.horizon
        reached = still_followed(study, FOLLOWED)
        if horizon is None or horizon > still_followed(study, 0):
            horizon = reached
        record = replace(study.record_as(Times), horizon=horizon, summary="risk")
        runner = None if record.weights is None else Runner()
        return without_censoring(replace(study, record=record), 0, runner), horizon
