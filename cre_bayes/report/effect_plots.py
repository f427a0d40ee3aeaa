"""Plots of the estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

from cre_bayes.analysis.findings import Findings
from cre_bayes.formatting import number
from cre_bayes.inference.curves import FEW_VALUES, Curve
from cre_bayes.report import style, tables, text
from cre_bayes.report.journal import LEADS

SMOOTHED = "the 95% band is for a smooth curve, and misses the true effect near a step"


def forest(found: Findings, ax: Any = None, name: str = "") -> Any:
    """The paper's figure: each alpha as a step away from the ATE. Without a rule, the leads."""
    table, step = tables.summary(found, "posterior", 0.95, True), "alpha"
    ate, rules, shares = table.iloc[0], table.iloc[2:], table["share"].iloc[2:]
    if leads := not len(rules) and found.modifiers is not None:
        rules, step = (
            tables.modifiers(found, 0.95).set_index("rule").head(LEADS),
            "unconfirmed lead",
        )
    points = found.kind.combined(rules[tables.LIMITS], ate["estimate"])
    ax = _around_ate(ax, found, points, shares, hollow=leads, null=False)
    ax.hlines(range(len(rules)), ate["estimate"], points["estimate"], style.GREY, lw=0.6)
    figures = f"N = {found.sizes.rows:,}; ATE = {number(ate['estimate'], ate['std_error'])}"
    title = f"{name or text.title(found)} ({figures}){'. No rule was found' * leads}"
    label = f"Each {step} as a step from the ATE ({found.kind.effect_name}), 95% intervals"
    return style.caption(ax, title, label)


def forests(groups: Mapping[Any, Findings], axs: Any = None) -> np.ndarray:
    if axs is None:
        import matplotlib.pyplot as plt

        columns = min(2, len(groups))
        rows = -(-len(groups) // columns)
        height = max(style.height_for(found.labels() or [""] * LEADS) for found in groups.values())
        size = (6.5 * columns, rows * (height + 0.7))
        axs = plt.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)[1]
        axs[0, 0].figure.get_layout_engine().set(h_pad=0.15, w_pad=0.1)
        for spare in axs.ravel()[len(groups) :]:
            spare.remove()
    panels = np.ravel(axs)[: len(groups)]
    if len(panels) < len(groups):
        raise ValueError(f"ax must hold {len(groups)} axes, one for each group; got {len(panels)}.")
    for panel, (level, found) in zip(panels, groups.items(), strict=True):
        forest(found, panel, str(level))
    limits = np.array([panel.get_xlim() for panel in panels])
    for panel in panels:
        panel.set_xlim(limits.min(), limits.max())
    return panels


def subgroups(found: Findings, ax: Any = None) -> Any:
    table = tables.subgroups(found, 0.95)
    if not len(table):
        table = tables.summary(found, "posterior", 0.95, True).iloc[:1]
        table.index = pd.Index(["Everyone (no rule was found)"])
    ax = _around_ate(ax, found, table, table["share"])
    label = f"Average {found.kind.effect_name}, simultaneous 95% intervals"
    return style.caption(ax, "Each subgroup's own effect, beside the ATE (dotted)", label)


def intervals(found: Findings, ax: Any = None) -> Any:
    labels = ["ATE", "baseline", *found.labels()]
    ax, kinds = style.axes(ax, style.height_for(labels) + 0.5), ["posterior", "sandwich"]
    handles = [
        style.whiskers(ax, tables.summary(found, kind, 0.95, True), shift, colour, marker)
        for kind, shift, colour, marker in zip(
            kinds, (-0.14, 0.14), style.PALETTE, "os", strict=False
        )
    ]
    style.effect_axis(ax, found.kind.multiplies)
    style.label_rows(ax, labels)
    style.legend(ax, handles, kinds)
    return style.caption(ax, "Two kinds of 95% interval", "ATE, baseline and alphas")


def posterior(found: Findings, ax: Any = None) -> Any:
    labels, draws = ["ATE", *found.labels()], found.decomposition().estimates.draws
    ax = style.axes(ax, style.height_for(labels) + 0.3 * len(labels))
    for row, values in enumerate(np.delete(draws, 1, axis=1).T):
        if np.ptp(values) > 0:
            low, high = np.quantile(values, [0.001, 0.999])
            grid = np.linspace(low, high, 200)
            density = gaussian_kde(values)(grid)
            ax.fill_between(
                grid, row, row - 0.8 * density / density.max(), color=style.BLUE, alpha=0.35, lw=0
            )
        ax.hlines(row, *np.quantile(values, [0.025, 0.975]), style.BLUE, lw=2.5)
    ax.axvline(0, color=style.GREY, lw=0.8)
    style.label_rows(ax, labels)
    ax.set_ylim(len(labels) - 0.7, -1)
    return style.caption(
        ax,
        "Posterior densities, with 95% intervals",
        "ATE and alphas" + ", as logarithms" * found.kind.multiplies,
    )


def curve(found: Findings, ax: Any = None) -> Any:
    assert found.leading_curve is not None
    return along(found, found.leading_curve, ax)


def along(found: Findings, fitted: Curve, ax: Any = None) -> Any:
    table, name = tables.curve(found, fitted, 0.95), str(fitted.variable.name)
    ate = tables.summary(found, "posterior", 0.95, True).iloc[0]
    title = f"The effect by {name}, beside the ATE (dotted)"
    label = f"Average {found.kind.effect_name}, simultaneous 95% limits"
    if fitted.variable.levels:
        table.index = pd.Index(["(missing)" if pd.isna(at) else at for at in table.index])
        return style.caption(_around_ate(ax, found, table, pd.Series()), title, label)
    ax, table = style.axes(ax), table[table.index.notna()]
    style.effect_axis(ax, found.kind.multiplies, "y")
    ax.axhline(ate["estimate"], color=style.GREY, linestyle=":")
    ax.fill_between(table.index, table["lower"], table["upper"], color=style.BLUE, alpha=0.2, lw=0)
    ax.plot(table.index, table["estimate"], "o-" if len(table) <= FEW_VALUES else "-", c=style.BLUE)
    band = SMOOTHED if fitted.smoothed else "simultaneous 95% band"
    style.caption(ax, f"{title}; {band}", name)
    ax.set_ylabel(style.wrap(f"Average {found.kind.effect_name}"), **style.PLAIN)
    return ax


def sensitivity(table: pd.DataFrame, ratio: bool, ax: Any = None) -> Any:
    """`table` is indexed by estimate and Λ."""
    names, handles = table.index.unique(0), []
    ax = style.axes(ax, style.height_for_legend(names) + 0.4)
    for i, name in enumerate(names):
        rows, look = table.loc[name], style.line_style(i)
        ax.fill_between(
            rows.index, rows["lower"], rows["upper"], color=look["color"], alpha=0.15, lw=0
        )
        handles.append(ax.plot(rows.index, rows[["least", "most"]].to_numpy(), **look)[0])
    style.effect_axis(ax, ratio, "y")
    style.legend(ax, handles, list(names))
    title = "Bounds (lines) and their intervals (bands) under hidden confounding"
    return style.caption(
        ax, title, "Λ: the most that a hidden confounder multiplies the odds of treatment"
    )


def _around_ate(
    ax: Any,
    found: Findings,
    points: pd.DataFrame,
    shares: pd.Series,
    hollow: bool = False,
    null: bool = True,
) -> Any:
    labels, ate = list(points.index), tables.summary(found, "posterior", 0.95, True).iloc[0]
    ax = style.axes(ax, style.height_for(labels))
    style.effect_axis(ax, found.kind.multiplies, null=null)
    if np.isfinite(ate["lower"]):
        ax.axvspan(ate["lower"], ate["upper"], color=style.GREY, alpha=0.15, lw=0)
    ax.axvline(ate["estimate"], color=style.GREY, linestyle=":")
    above = (points["estimate"] > ate["estimate"]).to_numpy()
    for side, colour, marker in ((above, style.RED, ">"), (~above, style.BLUE, "<")):
        own = points.mask(np.broadcast_to(~side[:, None], points.shape))
        style.whiskers(
            ax, own, 0, style.GREY if hollow else colour, marker, mfc="white" if hollow else colour
        )
    for row, share in enumerate(shares):
        ax.text(1.01, row, f"{share:.0%}", va="center", transform=ax.get_yaxis_transform())
    if len(shares):
        ax.text(
            1.01, 1, "share", va="bottom", size="small", color=style.GREY, transform=ax.transAxes
        )
    if not labels:
        style.say(ax, "No rule was found")
    style.label_rows(ax, labels)
    return ax
