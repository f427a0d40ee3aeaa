"""The ordinary study, of two arms. Every other kind overrides the steps in which it differs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from cre_bayes._utils.exceptions import DataError
from cre_bayes._utils.numerics import ROUNDING
from cre_bayes._utils.parallel import Runner
from cre_bayes.data.columns.outcomes import Outcome
from cre_bayes.data.columns.profile import Profile
from cre_bayes.data.columns.roles import Roles
from cre_bayes.data.limits import MIN_ARM
from cre_bayes.data.reader import Reader
from cre_bayes.data.study import Study
from cre_bayes.designs.options import GENERAL_CONFLICTS, Conflicts, is_ruled_out, refuse_conflicts
from cre_bayes.designs.scales.difference import Scale
from cre_bayes.designs.words import Words
from cre_bayes.diagnostics.check import Check
from cre_bayes.diagnostics.dropout import unseen_groups
from cre_bayes.diagnostics.overlap import Overlap, measure_overlap
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.scores.models.balancing import balanced_scores
from cre_bayes.scores.models.propensity import Propensity, estimate_propensity
from cre_bayes.scores.models.response import with_response
from cre_bayes.sites.effects import SiteEffects, site_effects

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

# The standard deviation that one rule gives the effects, as a share of the outcome's noise.
ORDINARY_SIZE = 0.2


@dataclass(frozen=True)
class Plot:
    """A plot that only one kind of study has."""

    draw: Callable[..., Any]  # on the given axes, or on new ones for None
    size: Callable[[Findings], tuple[float, float]] | None = None  # in inches
    panels: Callable[..., Any] | None = None  # makes its axes in a figure, if it has several
    by_variable: bool = False  # whether `draw` also takes a variable, for a panel for each level


@dataclass(frozen=True)
class Kind(Reader):
    """How one kind of study is read, scored and checked. Its words are apart, in `Words`."""

    scale: Scale

    marker: ClassVar[str | None] = None  # the option that selects this kind
    conflicts: ClassVar[dict[str, str]] = {}  # the options that it cannot take, and why
    own_options: ClassVar[dict[str, str]] = {}  # those that only it takes, and the error elsewhere
    words: ClassVar[type[Words]] = Words
    checks: ClassVar[list[type[Check]]] = []
    plots: ClassVar[dict[str, Plot]] = {}
    tables: ClassVar[dict[str, Callable[..., pd.DataFrame]]] = {}
    by_group: ClassVar[
        tuple[str, ...]
    ] = ()  # the parts of `summarise` with an entry for each group

    @classmethod
    def applies(cls, roles: Roles) -> bool:
        return cls.marker is None or roles.given(cls.marker)

    def check_options(self, roles: Roles) -> None:
        refuse_conflicts(roles, self._all_conflicts)
        if self.scale.without_event is not None and roles.event is None:
            raise ValueError(self.scale.without_event)

    def allows(self, roles: Roles, name: str) -> bool:
        return not is_ruled_out(name, roles, self._all_conflicts)

    def outcome(self, profile: Profile, roles: Roles, notices: list[str]) -> Outcome:
        read = super().outcome(profile, roles, notices)
        return self.scale.outcome(read, profile.columns[roles.outcome])

    def arranged(self, study: Study) -> Study:
        _require_possible_arms(study)
        _require_seen_outcomes(study)
        study = self.scale.arranged(study)
        if self.scale.multiplies or not study.has_arms:
            return study
        return replace(study, about=replace(study.about, largest_effect=_range_of(study)))

    def propensity(
        self, study: Study, model: Any, clip: float | None, seed: int, runner: Runner
    ) -> Propensity:
        """Predict the treatment from the covariates."""
        return estimate_propensity(study, model, clip, seed, runner)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, Overlap | None]:
        """Return the predictions as the scores weight by them, and how well the arms overlap."""
        balanced = balanced_scores(study, propensity)
        return balanced, measure_overlap(study, propensity, balanced)

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        """Return the study with the outcome that learners fit and scores correct."""
        if study.response is None:
            return study
        return with_response(study, study.arm, seed, runner)

    def companions(self, study: Study) -> dict[str, Study]:
        """Return other outcomes to score in the same way, each named as a field of `scored`."""
        return {}

    def blind_spots(self, scored: ScoredStudy) -> list[BlindSpot]:
        """Return the groups and the modifiers of which these scores say nothing."""
        return [] if scored.study.response is None else unseen_groups(scored.study)

    def target(self, roles: Roles) -> str:
        """Say whose effect the scores average."""
        return roles.target

    @property
    def scored(self) -> type[ScoredStudy]:
        """The class that turns a learner's fit into scores."""
        return self.scale.scored

    def ordinary_size(self, scored: ScoredStudy) -> float:
        """Return the standard deviation that one rule is expected to give the effects."""
        noise = self.outcome_noise(scored)
        if noise == 0:
            return 1.0
        if self.scale.multiplies:  # a log ratio has no units
            return ORDINARY_SIZE
        return ORDINARY_SIZE * noise

    def outcome_noise(self, scored: ScoredStudy) -> float:
        """Return the outcome's residual standard deviation, or the risk of an event if less."""
        study = scored.study
        residual = scored.fitted.residual
        if not scored.formula.compares_arms:  # scores have twice the noise of a trial's outcomes
            residual = (study.outcome - np.average(study.outcome, weights=study.mass)) / 2
        mass = study.mass * study.taking_part
        typical = mass * scored.precision  # with heavy tails, the noisiest rows count for less
        noise = np.sqrt(np.average(residual**2 + study.spread / study.count, weights=typical))
        is_amount = study.about.family == "continuous" and not study.is_risk
        if is_amount or not scored.formula.compares_arms:
            return float(noise)
        risk = np.average(study.outcome, weights=mass)
        if study.is_risk:
            risk = min(risk, 1 - risk)
        # A treatment that multiplies a small risk can vary by more than that risk.
        effect = abs(scored.scores.total.sum() / scored.scores.weight.sum())
        return float(min(noise, max(risk, effect / 2 / ORDINARY_SIZE)))

    def as_risk(self, scored: ScoredStudy) -> tuple[Study, float | None] | None:
        """Return the study with an outcome whose mean is a risk, and any horizon; if it has one."""
        if scored.study.is_risk and scored.has_arm_means:
            return scored.study, scored.study.about.roles.horizon
        return None

    def has_medians(self, found: Findings) -> bool:
        """Say whether `tables` can give the median survival."""
        return False

    def highest_risk(self, found: Findings) -> float:
        """Return the larger of the arms' risks of an event; 1 if that is unknown."""
        events = found.sizes.events
        return 1.0 if events is None else float(np.max(events / found.sizes.by_arm))

    def site_effects(self, scored: ScoredStudy) -> SiteEffects:
        """Measure each site's own effect."""
        return site_effects(scored)

    def summarise(self, scored: ScoredStudy, groups: list[np.ndarray]) -> dict[str, Any]:
        """Return what the findings keep for this kind's own checks, tables and plots.

        `groups` holds all the cells, then those inside and outside each of `group_labels`.
        """
        return {}

    def without_groups(self, record: dict[str, Any], hidden: np.ndarray) -> dict[str, Any]:
        """Blank what `summarise` kept of some of its groups."""
        if not hidden.any():
            return record
        blank = np.where(hidden, np.nan, 1)
        kept = {name: np.array(record[name], float) for name in self.by_group}
        return record | {name: (values.T * blank).T for name, values in kept.items()}

    @property
    def _all_conflicts(self) -> Conflicts:
        own = {} if self.marker is None else {self.marker: self.conflicts}
        return own | {"scale": self.scale.conflicts} | GENERAL_CONFLICTS


def _range_of(study: Study) -> float:
    """Return how far apart two expected outcomes can be."""
    if study.is_risk:
        return 1.0
    return np.inf if (times := study.record.censoring) is None else times.horizon


def _require_possible_arms(study: Study) -> None:
    given = study.about.roles.propensity
    if given is None:
        return
    if study.probabilities.min() <= 0 or study.propensity.max() >= 1 - ROUNDING:
        raise DataError(
            f"The known probabilities in {given!r} leave an arm of {study.assigned!r} with none. "
            "Each must be above 0, and with the control's they must add up to 1."
        )


def _require_seen_outcomes(study: Study) -> None:
    fewest = np.bincount(study.arm, study.count * study.taking_part).min()
    if study.response is not None and fewest < MIN_ARM:
        raise DataError(
            f"One arm has {fewest:.0f} rows with an outcome in {study.about.roles.outcome!r}, and "
            f"each needs {MIN_ARM}. Check the column."
        )
