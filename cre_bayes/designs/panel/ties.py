"""Modifiers that are bound up with the start. Rules are compared within cohorts, so miss them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import stats

from cre_bayes._utils.numerics import TINY
from cre_bayes.data.variables import Variable
from cre_bayes.designs.panel.records import Changes
from cre_bayes.diagnostics.check import NOTE, Check, Verdict
from cre_bayes.inference.blind_spots import BlindSpot
from cre_bayes.inference.curves import MAX_LEVELS
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import standard_errors, within_strata
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

# Shares of a variable's variance among the treated that lies within cohorts.
TIED = 1 / 3
NONE = 0.02
LEVEL = 0.05  # over all the tied variables
SHOWN = 5


class Tie(NamedTuple):
    variable: Variable
    values: np.ndarray  # its own, or whether it has the level that is most tied
    share: float


class TiedModifiers(Check):
    name = "Cohorts"

    def measure(self, found: Findings, scored: ScoredStudy) -> list[str]:
        """List the tied variables that are in no rule, and that no other check names."""
        named = {spot.variable.name for spot in found.breakdown.blind_spots}
        named |= {name for rule in found.rules() for name in rule.variables}
        return [str(tie.variable.name) for tie in _ties(scored) if tie.variable.name not in named]

    def verdicts(self, found: Findings, measured: list[str] | None) -> Iterator[Verdict]:
        if measured:
            listed = ", ".join(measured[:SHOWN]) + (", ..." if measured[SHOWN:] else "")
            detail = (
                f"These modifiers vary little among units with the same start, so are only weakly "
                f"tested: {listed}. Nor does the effect go with them between cohorts."
            )
            yield Verdict(self.name, NOTE, detail)


def untested_modifiers(scored: ScoredStudy) -> Iterator[BlindSpot]:
    """Yield the tied modifiers that cannot be tested, or that the cohorts' effects go with."""
    ties = list(_ties(scored))
    for tie in ties:
        name = tie.variable.name
        if tie.share < NONE:
            problem = f"Units with the same start do not differ in {name!r}, so it cannot be tested"
        elif _p_value_between_cohorts(scored, tie.values) < LEVEL / len(ties):
            problem = (
                f"Only {tie.share:.0%} of the variance of {name!r} lies among units with the same "
                "start, so it is hardly tested, and the cohorts' effects go with it"
            )
        else:
            continue
        reason = (
            f"{problem}: as a modifier it cannot be told apart from the start. See cohorts() for "
            "each cohort's own effect."
        )
        yield BlindSpot(tie.variable, None, reason, everywhere=True)


def _ties(scored: ScoredStudy) -> Iterator[Tie]:
    weight = scored.scores.weight
    stratum = scored.study.record_as(Changes).stratum
    for variable, values in scored.modifiers.items():
        forms = [
            Tie(variable, form, _share_within(form, stratum, weight))
            for form in _forms(variable, values)
        ]
        if forms and (most := min(forms, key=lambda tie: tie.share)).share < TIED:
            yield most


def _forms(variable: Variable, values: np.ndarray) -> list[np.ndarray]:
    if not variable.unordered:
        return [np.nan_to_num(values - np.nanmean(values))]
    if len(variable.levels) > MAX_LEVELS:
        return []
    return [(values == level).astype(float) for level in range(len(variable.levels))]


def _share_within(values: np.ndarray, stratum: np.ndarray, weight: np.ndarray) -> float:
    if np.ptp(values[weight > 0]) == 0:
        return 1.0
    means = np.bincount(stratum, weight * values) / np.bincount(stratum, weight).clip(TINY)
    whole = weight @ (values - np.average(values, weights=weight)) ** 2
    return float(weight @ (values - means[stratum]) ** 2 / whole)


def _p_value_between_cohorts(scored: ScoredStudy, values: np.ndarray) -> float:
    """Test whether the effect goes with some values, at equal times since the start."""
    scores, noise = scored.difference
    lag = scored.study.record_as(Changes).lag.round().astype(int)
    design = np.column_stack([np.ones(len(values)), values])
    design, excess = within_strata(design, lag, scores.weight, scores.total)
    fit = Projection.of(replace(scores, total=scores.total - scores.weight * excess), noise, design)
    t = abs(fit.coefficients[1]) / max(standard_errors(fit.hc3)[1], TINY)
    return float(2 * stats.t.sf(t, fit.dof[1]))
