"""The effect by periods since the start, and by cohort."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from cre_bayes._utils import style
from cre_bayes._utils.exceptions import require_recent
from cre_bayes._utils.numerics import TINY
from cre_bayes.data.variables import Variable
from cre_bayes.designs.panel.records import Changes
from cre_bayes.designs.panel.scores import ScoredChanges
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.estimates import check_interval
from cre_bayes.inference.small_samples import NORMAL_FROM
from cre_bayes.inference.support import MIN_CLUSTERS

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

LAG = Variable("periods since the start", "number")
START = Variable("start", "number")


@dataclass(frozen=True)
class ClusterSums:
    """Sums of the scores, as clusters × groups. Each group's mean is one estimate."""

    weight: np.ndarray
    total: np.ndarray
    variance: np.ndarray  # that the weights alone imply

    @classmethod
    def zeros(cls, scored: ScoredChanges, groups: int) -> ClusterSums:
        return cls(*np.zeros((3, len(scored.study.about.cluster_labels), groups)))

    def add(self, at: tuple, weight: np.ndarray, total: np.ndarray, loading: np.ndarray) -> None:
        np.add.at(self.weight, at, weight)
        np.add.at(self.total, at, total)
        np.add.at(self.variance, at, loading**2)

    def curve(self, variable: Variable, points: np.ndarray) -> Curve:
        """Return the means with the CR3 sandwich. Too few treated clusters give no interval."""
        weight = self.weight.sum(axis=0)
        value = self.total.sum(axis=0) / weight
        is_enough = np.count_nonzero(self.weight, axis=0) >= MIN_CLUSTERS
        others = np.where(is_enough, weight - self.weight, np.inf)
        influence = (self.total - value * self.weight) / others
        shares = self.variance / self.variance.sum(axis=0).clip(TINY)
        dof = (1 / (shares**2).sum(axis=0).clip(TINY)).clip(2)
        dof = np.where(dof < NORMAL_FROM, dof, np.inf).clip(max=len(self.weight) - 1)
        dof = np.where(is_enough, dof, np.nan)
        return Curve(variable, points, value, influence.T @ influence, dof)


def measure_event_study(scored: ScoredChanges) -> Curve:
    parts = [scored] if scored.placebo is None else [scored.placebo, scored]
    spans = [span for part in parts for span in part.study.record_as(Changes).spans]
    lags = np.unique(np.concatenate([span.lags for span in spans]))
    sums = ClusterSums.zeros(scored, len(lags))
    for part in parts:
        scores, noise = part.difference
        for cells, own_lags, departures in part.by_period():
            share = 1 / len(own_lags)
            loading = share * noise.loading[cells, None]
            sums.add(
                (part.study.cluster[cells, None], np.searchsorted(lags, own_lags)),
                weight=share * scores.weight[cells, None],
                total=share * scores.total[cells, None] + loading * departures,
                loading=loading,
            )
    return sums.curve(LAG, lags)


def measure_cohorts(scored: ScoredChanges) -> dict[str, Any]:
    """Return each cohort's effect, averaged over its periods from the start on."""
    study = scored.study
    changes = study.record_as(Changes)
    scores, noise = scored.difference
    starts, cohort = np.unique(changes.start, return_inverse=True)
    sums = ClusterSums.zeros(scored, len(starts))
    sums.add((study.cluster, cohort), scores.weight, scores.total, noise.loading)
    treated = np.flatnonzero(study.treatment == 1)
    one_of_each = treated[np.unique(changes.unit[treated], return_index=True)[1]]
    return {
        "starts": [changes.periods[start] for start in starts],
        "units": np.bincount(cohort[one_of_each]),
        "effects": sums.curve(START, starts),
    }


def event_study_table(found: Findings, level: float) -> pd.DataFrame:
    check_interval("sandwich", level)
    table = found.breakdown.record["event_study"].table(level)
    table.loc[base_lag(found)] = 0.0
    return table.set_axis(table.index.astype(int)).sort_index()


def cohorts_table(found: Findings, level: float) -> pd.DataFrame:
    check_interval("sandwich", level)
    cohorts = require_recent(found.breakdown.record.get("cohorts"), "table of cohorts")
    effects = cohorts["effects"]
    margin = stats.t.isf((1 - level) / 2, effects.dof) * np.sqrt(effects.covariance.diagonal())
    columns = {
        "units": cohorts["units"],
        "estimate": effects.value,
        "lower": effects.value - margin,
        "upper": effects.value + margin,
    }
    return pd.DataFrame(columns, pd.Index(cohorts["starts"], name="start"))


def base_lag(found: Findings) -> int:
    """Return the period that the others are measured against, counted from the start."""
    return -1 - found.about.roles.anticipation


def plot_event_study(found: Findings, ax: Any = None) -> Any:
    table = event_study_table(found, 0.95)
    ax = style.axes(ax)
    style.effect_axis(ax, ratio=False, axis="y")
    ax.axvline(-0.5, color=style.GREY, linestyle=":")
    for own, colour, marker in (
        (table.loc[:-1], style.GREY, "o"),
        (table.loc[0:], style.BLUE, "s"),
    ):
        ax.vlines(own.index, own["lower"], own["upper"], colour, lw=2)
        ax.plot(own.index, own["estimate"], marker, color=colour)
    ax.xaxis.get_major_locator().set_params(integer=True)
    title = f"The effect against period {base_lag(found)}, in a simultaneous 95% band"
    return style.caption(ax, title, "Periods since the start", "Effect on the treated")
