"""The effect by periods since the start, each measured against the period before the start."""

from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.data.variables import Variable
from cre_bayes.drawing import style
from cre_bayes.findings import Findings
from cre_bayes.inference.curves import Curve
from cre_bayes.inference.estimates import check_interval
from cre_bayes.inference.projection import Projection
from cre_bayes.inference.sandwich import degrees_of_freedom
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.kinds.panel.records import Changes

LAG = Variable("periods since the start", "number")


def measure_event_study(parts: list[ScoredStudy]) -> Curve:
    lags = []
    fits = []
    for scored in parts:
        lag = scored.study.record_as(Changes).lag
        for each in np.unique(lag):
            lags.append(each)
            fits.append(Projection.of(*scored.difference, (lag == each).astype(float)[:, None]))
    units = max(len(fit.hc3) for fit in fits)
    influence = np.hstack([np.pad(fit.hc3, [(0, units - len(fit.hc3)), (0, 0)]) for fit in fits])
    value = np.concatenate([fit.coefficients for fit in fits])
    dof = np.concatenate([fit.dof for fit in fits]).clip(max=degrees_of_freedom(parts[-1].scores))
    return Curve(LAG, np.array(lags), value, influence.T @ influence, dof)


def event_study_table(found: Findings, level: float) -> pd.DataFrame:
    check_interval("sandwich", level)
    table = found.record["event_study"].table(level)
    table.loc[-1] = 0.0  # the period that the others are measured against
    return table.set_axis(table.index.astype(int)).sort_index()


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
    title = "The effect against the period before the start, in a simultaneous 95% band"
    return style.caption(ax, title, "Periods since the start", "Effect on the treated")
