"""Survival curves in each subgroup, adjusted by inverse probability weights, and their plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from cre_bayes._utils import style
from cre_bayes._utils.numerics import ROUNDING, TINY
from cre_bayes.designs.survival.times import CURVE_STEPS, Times, curve_step
from cre_bayes.diagnostics.overlap import standard_error_of_sum
from cre_bayes.inference.scored_study import ScoredStudy

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings


def survival_curves(scored: ScoredStudy, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return survival by the life-table method, and the standard error of its logarithm.

    Each is arms × evenly spaced times from 0 to the horizon. Rows are weighted by the inverse
    probabilities of their arm and of being uncensored, which the errors take as known.
    """
    cells = cells & scored.study.in_arms
    study = scored.study.take(cells)
    times = study.record_as(Times)
    assert times.uncensored is not None
    arm_weight = np.abs(scored.difference[1].loading[cells])
    last_step = curve_step(times.time, times.horizon)
    hazard, errors = np.zeros((2, 2, CURVE_STEPS + 1))
    influence = np.zeros(len(study))
    for step in range(CURVE_STEPS):
        weight = arm_weight / times.uncensored[:, step]
        ending = last_step == step
        died = weight * ending * study.events
        exposed = weight * (last_step >= step)
        lost = ending & times.lost
        exposed[lost] *= _outlived(times.time[lost], times.time[died > 0])
        at_risk = study.by_arm(exposed)
        rate = study.by_arm(died) / at_risk.clip(TINY)
        hazard[:, step + 1] = rate
        surviving = (at_risk * (1 - rate)).clip(ROUNDING)
        influence += (died - exposed * rate[study.arm]) / surviving[study.arm]
        for arm in (0, 1):
            own = np.where(study.arm == arm, influence, 0)
            errors[arm, step + 1] = standard_error_of_sum(study, own)
        # Nothing is known of an arm once its last row has been censored.
        hazard[(at_risk == 0) & ~(hazard >= 1).any(axis=1), step + 1] = np.nan
    return np.cumprod(1 - hazard, axis=1), errors


def _outlived(lost: np.ndarray, died: np.ndarray) -> np.ndarray:
    """Return the share of a step's events that each censored row was at risk of, ties included."""
    if not len(died):
        return np.ones(len(lost))
    return np.searchsorted(np.sort(died), lost, "right") / len(died)


def survival_band(survival: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return 95% limits on the scale of the log cumulative hazard, which keeps them in (0, 1)."""
    hazard = -np.log(survival.clip(ROUNDING, 1 - ROUNDING))
    return survival ** np.exp(np.outer([1, -1], (1.96 * error / hazard).clip(max=20)))


def survival_size(found: Findings) -> tuple[float, float]:
    return 8, 0.4 + 2.6 * max(len(_shown_groups(found)), 1)


def _shown_groups(found: Findings) -> list[int]:
    """List the rules and named conditions. A protocol's variables have too many levels to draw."""
    levels = {each.text for each in found.inference.prespecified if each.level is not None}
    reported = len(found.rules())
    return [i for i, text in enumerate(found.group_labels) if i < reported or text not in levels]


def survival_axes(figure: Any, found: Findings) -> Any:
    if not _shown_groups(found):
        return figure.subplots()
    return figure.subplots(len(_shown_groups(found)), 2, squeeze=False)


def plot_survival(found: Findings, ax: Any = None) -> Any:
    """Draw the curves inside and outside each subgroup; or for all the rows, if there is none."""
    labels = found.group_labels
    shown = _shown_groups(found)
    titles = [f"{side}: {labels[i]}" for i in shown for side in ("Inside", "Outside")]
    # The record ends with the two sides of each group.
    places = [2 * (i - len(labels)) + side for i in shown for side in (0, 1)]
    if not titles:
        titles = ["All rows"]
        places = [0]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = survival_axes(plt.figure(figsize=survival_size(found), layout="constrained"), found)
    if np.size(ax) != len(titles):
        raise ValueError(f"ax must hold {len(titles)} axes, one for each of {titles}.")
    curves = [found.breakdown.record["curves"][i] for i in places]
    errors = [found.breakdown.record["errors"][i] for i in places]
    lowest = min(np.nanmin(each) for each in curves)
    for panel, title, own, error in zip(np.ravel(ax), titles, curves, errors, strict=True):
        _draw_arms(style.axes(panel), found, own, error)
        panel.set_ylim(max(0, lowest - 0.05), 1.01)
        panel.set_title(style.wrap(title), loc="left", fontsize="medium", **style.PLAIN)
    np.ravel(ax)[0].legend(frameon=False, loc="lower left")
    return ax


def _draw_arms(ax: Any, found: Findings, curves: np.ndarray, errors: np.ndarray | None) -> None:
    roles = found.about.roles
    horizon = found.breakdown.record.get("horizon", roles.horizon)
    times = np.linspace(0, horizon, curves.shape[1])
    label = "Adjusted survival"
    if errors is not None:
        label += ",\npointwise 95% bands"
        for curve, error, colour in zip(curves, errors, style.PALETTE, strict=False):
            ax.fill_between(times, *survival_band(curve, error), color=colour, alpha=0.18, lw=0)
    ax.plot(times, curves[1], color=style.ORANGE, label="treated")
    ax.plot(times, curves[0], "--", color=style.BLUE, label="control")
    ax.set_xlim(0, horizon)
    style.caption(ax, "", str(roles.outcome), label)
