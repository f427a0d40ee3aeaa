"""Did the treated and their controls move in parallel before the start, in every subgroup?"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import stats

from cre_bayes._utils.exceptions import option
from cre_bayes._utils.formatting import p_text
from cre_bayes._utils.numerics import TINY_ERROR
from cre_bayes.designs.panel.event_study import base_lag
from cre_bayes.designs.panel.records import Changes
from cre_bayes.designs.panel.scores import ScoredChanges
from cre_bayes.diagnostics.check import ATTENTION, NOTE, PASSED, Check, Verdict
from cre_bayes.inference.multiplicity import hommel_p_values
from cre_bayes.inference.sandwich import degrees_of_freedom, standard_errors
from cre_bayes.inference.scored_study import ScoredStudy
from cre_bayes.rules.rule import variables_of

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

LEVEL = 0.05
SUBGROUP_LEVEL = 0.025  # over all the rules and named subgroups


class EarlierTrends(Check):
    name = "Earlier trends"

    def measure(self, found: Findings, scored: ScoredStudy) -> dict[str, float] | None:
        """Return for each subgroup the p-value of its difference before the start."""
        assert isinstance(scored, ScoredChanges)
        placebo = scored.placebo
        if placebo is None:
            return None
        before = placebo.study.record_as(Changes).lag < base_lag(found)
        p_values = {}
        for label, rule in zip(found.group_labels, found.group_rules, strict=True):
            if not set(variables_of(rule)) <= set(placebo.columns):
                continue  # it mentions the start
            design = placebo.design([rule])
            if placebo.estimable(design[:, 1], before):
                fit = placebo.project(design * before[:, None])
                t = abs(fit.coefficients[1]) / max(standard_errors(fit.hc3)[1], TINY_ERROR)
                dof = min(fit.dof[1], degrees_of_freedom(placebo.scores, before))
                p_values[label] = float(2 * stats.t.sf(t, dof))
        return p_values

    def verdicts(self, found: Findings, measured: dict[str, float] | None) -> Iterator[Verdict]:
        yield self._overall(found)
        if measured:
            yield from self._by_subgroup(measured)

    def _overall(self, found: Findings) -> Verdict:
        curve = found.breakdown.record["event_study"]
        before = (curve.points < base_lag(found)) & ~np.isnan(curve.dof)
        if not before.any():
            detail = "Too few units have two periods before their start, so they cannot be checked."
            return Verdict(self.name, NOTE, detail)
        t = np.abs(curve.value) / np.sqrt(curve.covariance.diagonal()).clip(TINY_ERROR)
        p_value = hommel_p_values(2 * stats.t.sf(t, curve.dof)[before]).min()
        if p_value >= LEVEL:
            detail = (
                f"Before the start, trends do not differ from the controls' ({p_text(p_value)})."
            )
            return Verdict(self.name, PASSED, detail)
        detail = (
            f"Trends already differ from the controls' before the start ({p_text(p_value)}), so "
            "the effects may only continue that. See plot('event_study'). If units respond before "
            "their start, pass " + option("anticipation", -base_lag(found)) + "."
        )
        return Verdict(self.name, ATTENTION, detail)

    def _by_subgroup(self, measured: dict[str, float]) -> Iterator[Verdict]:
        adjusted = hommel_p_values(np.array(list(measured.values())))
        if adjusted.min() >= SUBGROUP_LEVEL:
            detail = (
                f"No subgroup differs from the rest before the start ({p_text(adjusted.min())})."
            )
            yield Verdict(self.name, PASSED, detail)
        for label, p_value in zip(measured, adjusted, strict=True):
            if p_value < SUBGROUP_LEVEL:
                detail = (
                    f"The units with {label} already differ from the rest before the start "
                    f"({p_text(p_value)}), so their difference in effect may only continue that."
                )
                yield Verdict(self.name, ATTENTION, detail, warning=detail)
