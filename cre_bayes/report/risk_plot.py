"""Benefit by baseline risk: the ratio above, and the difference below."""

from typing import Any

import numpy as np

from cre_bayes._utils import style
from cre_bayes._utils.formatting import p_text
from cre_bayes.report import trial
from cre_bayes.results.findings import Findings

SIZE = (6.5, 5.5)


def panels(figure: Any) -> Any:
    return figure.subplots(2, 1, sharex=True)


def draw(found: Findings, ax: Any = None) -> Any:
    table = trial.by_risk(found, 0.95)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = panels(plt.figure(figsize=SIZE, layout="constrained"))
    if np.shape(ax) != (2,):
        raise ValueError("ax must hold two axes, as from plt.subplots(2, 1).")
    horizon = trial.quarters_of(found).horizon
    by = "" if horizon is None else f" by {horizon:g}"
    columns = (
        ("Risk ratio", ["ratio", "ratio_lower", "ratio_upper"], "p_trend_ratio"),
        ("Risk difference", ["estimate", "lower", "upper"], "p_trend"),
    )
    for panel, (name, limits, trend) in zip(map(style.axes, ax), columns, strict=True):
        estimate, lower, upper = table[limits].to_numpy().T
        style.effect_axis(panel, ratio=limits[0] == "ratio", axis="y")
        panel.vlines(table.index, lower, upper, style.BLUE, lw=2)
        panel.plot(table.index, estimate, "s", color=style.BLUE)
        p_value = table[trend].iloc[0]
        test = "" if np.isnan(p_value) else f"; trend: {p_text(p_value)}"
        style.caption(panel, f"{name}{by}, with 95% intervals{test}", "", name)
    ticks = [f"{i}\n({risk:.1%})" if risk >= 0 else str(i) for i, risk in table["risk"].items()]
    ax[1].set_xticks(table.index, ticks)
    ax[1].set(
        xlim=(0.5, len(table) + 0.5), xlabel="Quarter of predicted risk (risk without treatment)"
    )
    return ax
