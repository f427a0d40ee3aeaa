"""Plots of the estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gaussian_kde

from cre_bayes._utils import style
from cre_bayes._utils.formatting import number
from cre_bayes.designs import words_of
from cre_bayes.inference.curves import FEW_VALUES, Curve
from cre_bayes.report import tables, text
from cre_bayes.results.findings import Findings

SMOOTHED = "the 95% band is for a smooth curve, and misses the true effect near a step"


def forest(found: Findings, ax: Any = None, name: str = "") -> Any:
    """Draw the paper's figure: each rule's alpha. Its axis holds differences, and no effect."""
    table = tables.summary(found, "posterior", 0.95, True)
    overall = table.iloc[0]
    alphas = table.iloc[2:]
    none = float(found.scale.multiplies)
    ax = _around(ax, found, alphas, alphas["share"], centre=none)
    ax.hlines(range(len(alphas)), none, alphas["estimate"], style.GREY, lw=0.6)
    estimate = number(overall["estimate"], overall["std_error"])
    figures = f"N = {found.sizes.rows:,}; {words_of(found.about).estimand} = {estimate}"
    change = "multiplies" if found.scale.multiplies else "adds to"
    label = f"What each rule {change} the {words_of(found.about).effect_name}, with 95% intervals"
    title = name if name else text.title(found.about)
    return style.caption(ax, f"{title} ({figures})", label)


def forests(groups: Mapping[Any, Findings], axs: Any = None) -> np.ndarray:
    if axs is None:
        import matplotlib.pyplot as plt

        columns = min(2, len(groups))
        rows = -(-len(groups) // columns)
        height = max(style.height_for(found.labels()) for found in groups.values())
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
    ax = _around_overall(ax, found, table, table["share"])
    label = f"Average {words_of(found.about).effect_name}, simultaneous 95% intervals"
    return style.caption(ax, "Each subgroup's own effect, beside the overall one (dotted)", label)


def intervals(found: Findings, ax: Any = None) -> Any:
    labels = [words_of(found.about).estimand, "baseline", *found.labels()]
    ax = style.axes(ax, style.height_for(labels) + 0.5)
    kinds = ["posterior", "sandwich"]
    handles = [
        style.whiskers(ax, tables.summary(found, kind, 0.95, True), shift, colour, marker)
        for kind, shift, colour, marker in zip(
            kinds, (-0.14, 0.14), style.PALETTE, "os", strict=False
        )
    ]
    style.effect_axis(ax, found.scale.multiplies)
    style.label_rows(ax, labels)
    style.legend(ax, handles, kinds)
    return style.caption(ax, "Two kinds of 95% interval", "Coefficient of the rules' regression")


def posterior(found: Findings, ax: Any = None) -> Any:
    labels = [words_of(found.about).estimand, *found.labels()]
    estimates = found.decomposition().estimates
    limits = np.delete(estimates.own_limits("posterior", 0.95), 1, axis=1)
    ax = style.axes(ax, style.height_for(labels) + 0.3 * len(labels))
    for row, values in enumerate(np.delete(estimates.draws, 1, axis=1).T):
        if np.ptp(values) > 0:
            low, high = np.quantile(values, [0.001, 0.999])
            grid = np.linspace(low, high, 200)
            density = gaussian_kde(values)(grid)
            ax.fill_between(
                grid, row, row - 0.8 * density / density.max(), color=style.BLUE, alpha=0.35, lw=0
            )
    style.spans(ax, range(len(labels)), limits[0], limits[1], style.BLUE, 2.5)
    ax.axvline(0, color=style.GREY, lw=0.8)
    style.label_rows(ax, labels)
    ax.set_ylim(len(labels) - 0.7, -1)
    return style.caption(
        ax,
        "The direct estimates' bootstrap draws, with their 95% intervals",
        "Coefficient of the rules' regression"
        + (", as logarithms" if found.scale.multiplies else ""),
    )


def curve(found: Findings, ax: Any = None) -> Any:
    assert found.breakdown.leading_curve is not None
    return along(found, found.breakdown.leading_curve, ax)


def along(found: Findings, fitted: Curve, ax: Any = None) -> Any:
    table = tables.curve(found, fitted, 0.95)
    name = str(fitted.variable.name)
    ate = tables.summary(found, "posterior", 0.95, True).iloc[0]
    title = f"The effect by {name}, beside the overall one (dotted)"
    label = f"Average {words_of(found.about).effect_name}, simultaneous 95% limits"
    if fitted.variable.levels:
        table.index = pd.Index(["(missing)" if pd.isna(at) else at for at in table.index])
        return style.caption(_around_overall(ax, found, table, pd.Series()), title, label)
    ax = style.axes(ax)
    table = table[table.index.notna()]
    style.effect_axis(ax, found.scale.multiplies, "y")
    ax.axhline(ate["estimate"], color=style.GREY, linestyle=":")
    ax.fill_between(table.index, table["lower"], table["upper"], color=style.BLUE, alpha=0.2, lw=0)
    ax.plot(table.index, table["estimate"], "o-" if len(table) <= FEW_VALUES else "-", c=style.BLUE)
    band = SMOOTHED if fitted.smoothed else "simultaneous 95% band"
    style.caption(ax, f"{title}; {band}", name)
    ax.set_ylabel(style.wrap(f"Average {words_of(found.about).effect_name}"), **style.PLAIN)
    return ax


def sensitivity(table: pd.DataFrame, ratio: bool, ax: Any = None) -> Any:
    """Draw bounds against Λ, from a table that is indexed by estimate and Λ."""
    names = table.index.unique(0)
    handles = []
    ax = style.axes(ax, style.height_for_legend(names) + 0.4)
    for i, name in enumerate(names):
        rows = table.loc[name]
        look = style.line_style(i)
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


def _around_overall(ax: Any, found: Findings, points: pd.DataFrame, shares: pd.Series) -> Any:
    overall = tables.summary(found, "posterior", 0.95, True).iloc[0]
    ax = _around(ax, found, points, shares, centre=overall["estimate"])
    if np.isfinite(overall["lower"]):
        ax.axvspan(overall["lower"], overall["upper"], color=style.GREY, alpha=0.15, lw=0)
    ax.axvline(overall["estimate"], color=style.GREY, linestyle=":")
    return ax


def _around(
    ax: Any, found: Findings, points: pd.DataFrame, shares: pd.Series, centre: float
) -> Any:
    """Draw estimates with their limits, coloured by their side of `centre`."""
    labels = list(points.index)
    ax = style.axes(ax, style.height_for(labels))
    style.effect_axis(ax, found.scale.multiplies)
    above = (points["estimate"] > centre).to_numpy()
    for side, colour, marker in ((above, style.RED, ">"), (~above, style.BLUE, "<")):
        own = points.mask(np.broadcast_to(~side[:, None], points.shape))
        style.whiskers(ax, own, 0, colour, marker)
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
