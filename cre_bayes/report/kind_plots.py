"""Plots that only survival times, doses and panels have."""

from typing import Any

import numpy as np

from cre_bayes.analysis.findings import Findings
from cre_bayes.formatting import p_text
from cre_bayes.report import style, tables


def survival_size(found: Findings) -> tuple[float, float]:
    return 8, 0.4 + 2.6 * max(len(found.survival or []) // 2, 1)


def survival(found: Findings, ax: Any = None) -> Any:
    """Inside and outside each rule and named subgroup, a row each; or all rows if there is none."""
    assert found.survival is not None
    names = [*found.labels(), *(each.text for each in found.inference.prespecified)]
    titles = [f"{side}: {name}" for name in names for side in ("Inside", "Outside")] or ["All rows"]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = survival_axes(plt.figure(figsize=survival_size(found), layout="constrained"), found)
    if np.size(ax) != len(titles):
        raise ValueError(f"ax must hold {len(titles)} axes, one for each of {titles}.")
    curves, roles = found.survival[1:] or found.survival, found.about.roles
    lowest = min(np.nanmin(each) for each in curves)
    errors = (found.survival_errors or [])[-len(curves) :]
    for i, (panel, title, (control, treated)) in enumerate(
        zip(np.ravel(ax), titles, curves, strict=True)
    ):
        times = np.linspace(0, roles.horizon, len(control))
        for own, error, colour in zip(
            curves[i], errors[i] if errors else [], style.PALETTE, strict=False
        ):
            panel.fill_between(times, *survival_band(own, error), color=colour, alpha=0.18, lw=0)
        panel.plot(times, treated, color=style.ORANGE, label="treated")
        panel.plot(times, control, "--", color=style.BLUE, label="control")
        panel.set(xlim=(0, roles.horizon), ylim=(max(0, lowest - 0.05), 1.01))
        style.caption(
            style.axes(panel),
            "",
            str(roles.outcome),
            "Adjusted survival" + ",\npointwise 95% bands" * bool(errors),
        )
        panel.set_title(style.wrap(title), loc="left", fontsize="medium", **style.PLAIN)
    np.ravel(ax)[0].legend(frameon=False, loc="lower left")
    return ax


def survival_band(survival: np.ndarray, error: np.ndarray) -> np.ndarray:
    """On the scale of the log cumulative hazard, which keeps it between 0 and 1."""
    hazard = -np.log(survival.clip(1e-12, 1 - 1e-12))
    return survival ** np.exp(np.outer([1, -1], (1.96 * error / hazard).clip(max=20)))


def event_study(found: Findings, ax: Any = None) -> Any:
    table, ax = tables.event_study(found, 0.95), style.axes(ax)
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


def survival_axes(figure: Any, found: Findings) -> Any:
    pairs = len(found.survival or []) // 2
    return figure.subplots(pairs, 2, squeeze=False) if pairs else figure.subplots()


def doses(found: Findings, ax: Any = None) -> Any:
    assert found.doses is not None
    ax, roles, (surplus, excess, error) = style.axes(ax), found.about.roles, found.doses.binned.T
    ax.errorbar(surplus, excess, 1.96 * error, fmt="o", color=style.BLUE)
    ax.plot(surplus, found.decomposition().estimates.value[0] * surplus, ":", color=style.GREY)
    title = f"The response, beside the average slope (curvature: {p_text(found.doses.p_value)})"
    return style.caption(
        ax, title, f"{roles.treatment}, less its expected value", f"{roles.outcome}, less expected"
    )
