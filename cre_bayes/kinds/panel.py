"""A panel: effects on the treated, by doubly robust differences in differences.

Each cohort is compared in each period with the units not yet treated (Sant'Anna and Zhao 2020;
Callaway and Sant'Anna 2021). Rules are compared within those strata, so a covariate that only
predicts a longer exposure is no modifier.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import stats

from cre_bayes.checks.overlap import Overlap, measure_overlap
from cre_bayes.checks.verdict import ATTENTION, NOTE, PASSED, Verdict
from cre_bayes.data.columns.variables import Variable
from cre_bayes.data.panel import stacked
from cre_bayes.data.study import Study
from cre_bayes.formatting import p_text
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.multiplicity import hommel_p_values
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import Scores, degrees_of_freedom, within_strata
from cre_bayes.inference.scores import Scored
from cre_bayes.inference.scorings import Scoring
from cre_bayes.kinds.two_arms import TwoArms
from cre_bayes.learners.balancing import balanced_scores
from cre_bayes.learners.features import Features, Scaler
from cre_bayes.learners.fitted import Fitted
from cre_bayes.learners.propensity import TINY, Propensity
from cre_bayes.learners.ridge import left_out_residuals
from cre_bayes.parallel import Runner

LAG = Variable("periods since the start", "number")
BOUNDS = TINY, 0.995


class ScoredChanges(Scored):
    @cached_property
    def scores(self) -> Scores:
        scores = self.difference[0]
        return replace(scores, total=scores.total - scores.weight * self._excess(scores.total))

    @property
    def has_arms(self) -> bool:
        return False

    @property
    def strata(self) -> np.ndarray:
        assert self.study.stratum is not None
        return self.study.stratum

    @cached_property
    def pseudo_outcome(self) -> np.ndarray:
        effect = self.fitted.pseudo_outcome
        return effect - self._excess(self.difference[0].weight * effect)

    def project(self, design: np.ndarray) -> Projection:
        scores, noise = self.difference
        inner, excess = within_strata(design, self.strata, scores.weight, scores.total)
        fit = Projection.of(
            replace(scores, total=scores.total - scores.weight * excess), noise, inner
        )
        if not excess.any():
            return fit
        treated = self.strata[(self.study.treatment == 1) & np.any(design, axis=1)]
        kept = max(len(treated) - len(np.unique(treated)) + 1, 1) / len(treated)
        return fit._replace(hc3=fit.hc3 / np.sqrt(kept))  # each stratum's mean was fitted too

    def _on_scale(self, *sums: np.ndarray) -> np.ndarray:
        return sums[0] + self.scores.total - self.difference[0].total

    def _excess(self, total: np.ndarray) -> np.ndarray:
        """How far the mean in each cell's stratum exceeds the overall one."""
        weight = self.difference[0].weight
        sizes, sums = (np.bincount(self.strata, each) for each in (weight, total))
        return np.where(sizes > 0, sums / sizes.clip(1e-300) - sums.sum() / sizes.sum(), 0)[
            self.strata
        ]


class Panel(TwoArms):
    scored = ScoredChanges
    columns: ClassVar[dict[str, int]] = {"Treated": 1, "Not yet treated": 0}
    no_sensitivity = "a panel rests on parallel trends, which `event_study` checks"
    name, people = "A difference in differences", "the treated"
    regression = "least squares, within each cohort and period, on"
    group_note = "Subgroups are standardised to the same mix of starts and periods."
    assumptions = (
        "The scores are those of doubly robust differences in differences, with the units not yet "
        "treated as controls (Sant'Anna and Zhao 2020; Callaway and Sant'Anna 2021). A causal "
        "reading assumes parallel trends given the covariates, no anticipation, and no "
        "interference between units."
    )

    def arranged(self, study: Study) -> Study:
        cells = stacked(study)
        assert cells.period is not None
        early = cells.period < 0
        return replace(cells.take(~early), placebo=cells.take(early) if early.any() else None)

    def with_outcome(self, study: Study, seed: int, runner: Runner) -> Study:
        """A slope for each stratum takes out what trees would learn slowly: trends by covariate."""
        x, change = Features.learn(study).dense(study.x), study.outcome.copy()
        x = Scaler.learn(x, study.mass).apply(x).astype(float)
        for cells in _strata(study):
            change[cells] = left_out_residuals(x[cells], change[cells], study.treatment[cells] == 0)
        return replace(study, outcome=change)

    def balance(self, study: Study, propensity: Propensity) -> tuple[np.ndarray, Overlap | None]:
        balanced = _balanced(study, propensity.unclipped)
        return balanced, measure_overlap(study, propensity, balanced)

    def by_group(self, scored: Scored, groups: list[np.ndarray]) -> dict[str, Any]:
        before = [] if scored.study.placebo is None else [self._placebo(scored.study.placebo)]
        return {"event_study": EventStudy.of([*before, scored])}

    def verdicts(self, found: Any) -> list[Verdict]:
        return [found.event_study.verdict()]

    def rows(self, count: int) -> str:
        return f"{count:,} changes within units ({self.about.roles.unit}) since before a start"

    def allocation(self, treated: int, others: int) -> str:
        return f"{treated:,} of them with {self.about.roles.treatment} and the rest not yet"

    def _placebo(self, study: Study) -> Scored:
        """Changes before the start, scored by the slopes and the balancing alone."""
        study, zeros = self.with_outcome(study, 0, Runner()), np.zeros(len(study))
        fitted = Fitted(zeros, study.outcome, zeros)
        return Scored(study, _balanced(study, zeros + 0.5), fitted, Scoring("att"), zeros + 1)


@dataclass(frozen=True)
class EventStudy:
    """The effect by periods since the start. Each is measured against the period before it."""

    curve: Curve

    @classmethod
    def of(cls, parts: list[Scored]) -> "EventStudy":
        lags, fits = [], []
        for scored in parts:
            lags.append(own := np.unique(scored.study.period))  # type: ignore[arg-type]
            fits += [
                Projection.of(*scored.difference, 1.0 * (scored.study.period == k)[:, None])
                for k in own
            ]
        units = max(len(fit.hc3) for fit in fits)
        influence = np.hstack(
            [np.pad(fit.hc3, [(0, units - len(fit.hc3)), (0, 0)]) for fit in fits]
        )
        value = np.concatenate([fit.coefficients for fit in fits])
        freedom = np.concatenate([fit.freedom for fit in fits])
        freedom = freedom.clip(max=degrees_of_freedom(parts[-1].scores))
        return cls(Curve(LAG, np.concatenate(lags), value, influence.T @ influence, freedom))

    def verdict(self) -> Verdict:
        curve, before = self.curve, self.curve.points < 0
        if not before.any():
            detail = "No unit has two periods before its start, so they cannot be checked."
            return Verdict("Earlier trends", NOTE, detail)
        t = np.abs(curve.value) / np.sqrt(curve.covariance.diagonal()).clip(1e-150)
        p_value = hommel_p_values(2 * stats.t.sf(t, curve.freedom)[before]).min()
        if p_value >= 0.05:
            detail = (
                f"Before the start, trends do not differ from the controls' ({p_text(p_value)})."
            )
            return Verdict("Earlier trends", PASSED, detail)
        detail = (
            f"Trends already differ from the controls' before the start ({p_text(p_value)}), so "
            "the effects may only continue that. See plot('event_study')."
        )
        return Verdict("Earlier trends", ATTENTION, detail)


def _strata(study: Study) -> list[np.ndarray]:
    assert study.stratum is not None
    order = np.argsort(study.stratum, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(study.stratum[order])) + 1)


def _balanced(study: Study, chance: np.ndarray) -> np.ndarray:
    """Each stratum's controls are weighted to resemble its own cohort."""
    balanced = np.empty(len(study))
    for cells in _strata(study):
        own = chance[cells]
        balanced[cells] = balanced_scores(study.take(cells), Propensity(own, own, BOUNDS))
    return balanced
