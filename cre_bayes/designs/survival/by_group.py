"""Each group's survival as a reader sees it: a panel of curves, and a row of medians."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from cre_bayes._utils import style
from cre_bayes._utils.formatting import ordered_index, typeset
from cre_bayes.designs.survival.curves import survival_band

if TYPE_CHECKING:
    from cre_bayes.results.findings import Findings

EXACT = "kaplan_meier"  # the part of the record that follows single rows' times
WEIGHTED = "has_weighted_curves"  # all that is kept of that part without the rows
NOT_KEPT = "it was saved with rows=False, or by an earlier version"
LOOKS = ({"color": style.BLUE, "linestyle": "--"}, {"color": style.RED, "linestyle": "-"})
PANEL = (4.2, 3.4)  # inches


def is_weighted(record: dict[str, Any]) -> bool:
    """Say whether any curve has weights. Files that do not say are taken to."""
    if EXACT in record:
        return bool(record[EXACT]["is_weighted"].any())
    return bool(record.get(WEIGHTED, True))


def survival_table(found: Findings) -> pd.DataFrame:
    exact = found.breakdown.record.get(EXACT)
    if exact is None:
        raise ValueError(f"This result has no medians: {NOT_KEPT}. Fit it again.")
    places: dict[tuple, int] = {("All rows", ""): 0}
    for i, each in enumerate(found.inference.prespecified, len(found.rules())):
        if each.level is not None:
            places[each.variable, each.level] = 1 + 2 * i
        else:
            places |= {(each.text, "Yes"): 1 + 2 * i, (each.text, "No"): 2 + 2 * i}
    is_empty = exact["at_risk"][..., :1] == 0
    medians = np.where(is_empty, np.nan, exact["medians"])[list(places.values()), ::-1]
    names = [arm + part for arm in ("treated", "control") for part in ("", "_lower", "_upper")]
    index = ordered_index(list(places), ["variable", "level"])
    table = pd.DataFrame(medians.reshape(len(places), -1), index, names)
    method = "weighted Kaplan–Meier" if exact["is_weighted"].any() else "Kaplan–Meier"
    return table.rename_axis(columns=f"{method} medians")


def survival_size(found: Findings, variable: Hashable = None) -> tuple[float, float]:
    rows, columns = _grid(len(_panels(found, variable)))
    return max(columns, 1.5) * PANEL[0], rows * PANEL[1]


def survival_axes(figure: Any, found: Findings, variable: Hashable = None) -> Any:
    count = len(_panels(found, variable))
    if variable is None and count == 1:
        return figure.subplots()
    gaps = {"hspace": 0.08, "wspace": 0.06}
    axes = figure.subplots(*_grid(count), squeeze=False, gridspec_kw=gaps)
    for spare in axes.ravel()[count:]:
        spare.remove()
    return axes if variable is None else axes.ravel()[:count]


def plot_survival(found: Findings, ax: Any = None, variable: Hashable = None) -> Any:
    """Draw a panel for each level of a variable; or else for each side of each subgroup."""
    panels = _panels(found, variable)
    if ax is None:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=survival_size(found, variable), layout="constrained")
        ax = survival_axes(figure, found, variable)
    if np.size(ax) != len(panels):
        titles = [title for title, _ in panels]
        raise ValueError(f"ax must hold {len(panels)} axes, one for each of {titles}.")
    record = found.breakdown.record
    curves = np.array([record.get(EXACT, record)["curves"][place] for _, place in panels])
    lowest = np.fmin.reduce(curves, axis=None, initial=1)
    for panel, (title, place) in zip(np.ravel(ax), panels, strict=True):
        _draw_arms(style.axes(panel), found, place)
        panel.set_ylim(max(0, lowest - 0.05), 1.01)
        panel.set_title(style.wrap(title), loc="left", fontsize="medium", **style.PLAIN)
    first = np.ravel(ax)[0]
    names = found.words.arm_headings[::-1]
    style.legend(first, first.lines[:2], names, loc="lower left", bbox_to_anchor=None)
    return ax


def _grid(panels: int) -> tuple[int, int]:
    return -(-panels // 2), min(panels, 2)


def _panels(found: Findings, variable: Hashable) -> list[tuple[str, int]]:
    """List each panel's title, and its place in the record, which ends with the groups' sides."""
    labels = found.group_labels
    named = dict(enumerate(found.inference.prespecified, len(found.rules())))
    levels = {i: each for i, each in named.items() if each.level is not None}
    if variable is None:
        sides = [
            (f"{name}: {labels[i]}", 2 * (i - len(labels)) + side)
            for i in range(len(labels))
            for side, name in enumerate(("Inside", "Outside"))
            if i not in levels
        ]
        return sides or [("All rows", 0)]
    panels = [
        (f"{each.variable}: {typeset(str(each.level))}", 2 * (i - len(labels)))
        for i, each in levels.items()
        if str(each.variable) == str(variable)
    ]
    if not panels:
        listed = ", ".join(dict.fromkeys(str(each.variable) for each in levels.values()))
        raise ValueError(
            f"Curves are kept for the variables that `subgroups` named: {listed or 'none'}. "
            f"Fit again with {variable!r} among them."
        )
    return panels


def _draw_arms(ax: Any, found: Findings, place: int) -> None:
    record = found.breakdown.record
    exact = record.get(EXACT)
    curves, errors = (record.get(EXACT, record)[part][place] for part in ("curves", "errors"))
    horizon = record.get("horizon", found.about.roles.horizon)
    times = np.linspace(0, horizon, curves.shape[1])
    step = None if exact is None else "post"
    for arm in (1, 0):
        ax.plot(times, curves[arm], drawstyle=step and "steps-post", lw=1.3, **LOOKS[arm])
        if errors is not None:
            band = survival_band(curves[arm], errors[arm])
            ax.fill_between(times, *band, step=step, color=LOOKS[arm]["color"], alpha=0.12, lw=0)
    ax.set_xlim(0, horizon)
    label = "Adjusted survival" if is_weighted(record) else "Survival"
    if errors is not None:
        label += ",\npointwise 95% bands"
    style.caption(ax, "", str(found.about.roles.outcome), label)
    if exact is None:
        _write_below(ax, style.fill(f"No numbers at risk: {NOT_KEPT}.", 50), 0, 0, ha="left")
    else:
        _write_at_risk(ax, found, exact["marks"], exact["at_risk"][place])


def _write_at_risk(ax: Any, found: Findings, marks: np.ndarray, at_risk: np.ndarray) -> None:
    ax.set_xticks(marks)
    ax.tick_params(labelsize="small")
    clear = -6 - 2.6 * len(f"{at_risk.max():,.0f}")  # of the first count, in points
    _write_below(ax, "No. at risk", 0, 0, clear, ha="right", weight="bold")
    for line, arm in enumerate((1, 0), 1):
        name = style.shortened(found.words.arm_headings[arm], 18)
        _write_below(ax, name, 0, line, clear, ha="right")
        for mark, count in zip(marks, at_risk[arm], strict=True):
            _write_below(ax, f"{count:,.0f}", mark, line, ha="center")


def _write_below(ax: Any, words: str, x: float, line: int, shift: float = 0, **look: Any) -> None:
    place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points", "va": "top"}
    offset = (shift, -34 - 11 * line)
    ax.annotate(words, (x, 0), offset, size=8, annotation_clip=False, **place | style.PLAIN | look)
