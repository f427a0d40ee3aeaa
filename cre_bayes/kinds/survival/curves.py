"""Survival curves in each subgroup, adjusted by inverse probability weights, and their plot."""

from typing import Any

import numpy as np

from cre_bayes.data.columns.roles import Roles
from cre_bayes.diagnostics.overlap import standard_error_of_sum
from cre_bayes.drawing import style
from cre_bayes.findings import Findings
from cre_bayes.inference.scores import ScoredStudy
from cre_bayes.kinds.survival.times import Times
from cre_bayes.numerics import ROUNDING, TINY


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
    steps = times.uncensored.shape[1]
    last_step = np.ceil(times.time / times.horizon * steps).clip(1) - 1
    hazard, errors = np.zeros((2, 2, steps + 1))
    influence = np.zeros(len(study))
    for step in range(steps):
        weight = arm_weight / times.uncensored[:, step]
        ending = last_step == step
        exposed = weight * np.select([ending & times.lost, last_step >= step], [0.5, 1])
        died = weight * ending * times.event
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


def survival_band(survival: np.ndarray, error: np.ndarray) -> np.ndarray:
    """Return 95% limits on the scale of the log cumulative hazard, which keeps them in (0, 1)."""
    hazard = -np.log(survival.clip(ROUNDING, 1 - ROUNDING))
    return survival ** np.exp(np.outer([1, -1], (1.96 * error / hazard).clip(max=20)))


def survival_size(found: Findings) -> tuple[float, float]:
    return 8, 0.4 + 2.6 * max(len(found.group_labels), 1)


def survival_axes(figure: Any, found: Findings) -> Any:
    if not found.group_labels:
        return figure.subplots()
    return figure.subplots(len(found.group_labels), 2, squeeze=False)


def plot_survival(found: Findings, ax: Any = None) -> Any:
    """Draw the curves inside and outside each subgroup; or for all the rows, if there is none."""
    titles = [f"{side}: {name}" for name in found.group_labels for side in ("Inside", "Outside")]
    if not titles:
        titles = ["All rows"]
    if ax is None:
        import matplotlib.pyplot as plt

        ax = survival_axes(plt.figure(figsize=survival_size(found), layout="constrained"), found)
    if np.size(ax) != len(titles):
        raise ValueError(f"ax must hold {len(titles)} axes, one for each of {titles}.")
    curves = found.record["curves"][-len(titles) :]
    errors = found.record["errors"][-len(titles) :]
    lowest = min(np.nanmin(each) for each in curves)
    for panel, title, own, error in zip(np.ravel(ax), titles, curves, errors, strict=True):
        _draw_arms(style.axes(panel), found.about.roles, own, error)
        panel.set_ylim(max(0, lowest - 0.05), 1.01)
        panel.set_title(style.wrap(title), loc="left", fontsize="medium", **style.PLAIN)
    np.ravel(ax)[0].legend(frameon=False, loc="lower left")
    return ax


def _draw_arms(ax: Any, roles: Roles, curves: np.ndarray, errors: np.ndarray | None) -> None:
    times = np.linspace(0, roles.horizon, curves.shape[1])
    label = "Adjusted survival"
    if errors is not None:
        label += ",\npointwise 95% bands"
        for curve, error, colour in zip(curves, errors, style.PALETTE, strict=False):
            ax.fill_between(times, *survival_band(curve, error), color=colour, alpha=0.18, lw=0)
    ax.plot(times, curves[1], color=style.ORANGE, label="treated")
    ax.plot(times, curves[0], "--", color=style.BLUE, label="control")
    ax.set_xlim(0, roles.horizon)
    style.caption(ax, "", str(roles.outcome), label)
