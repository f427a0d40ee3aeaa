"""Plots of a policy's gains, and of how well it targets."""

from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils import style
from cre_bayes.policy import words
from cre_bayes.policy.findings import PolicyFindings

KINDS = ("toc", "qini", "quintiles")
RANKINGS = {"learner": (style.GREY, "--", "o"), "rules": (style.BLUE, "-", "s")}


def gains(found: PolicyFindings, ax: Any = None) -> Any:
    table = words.summary(found, "posterior", 0.95)
    ax = style.axes(ax, gains_height(found))
    style.effect_axis(ax, ratio=False)
    style.whiskers(ax, table, 0, style.BLUE, "s")
    style.label_rows(ax, [f"over {each}" for each in words.rivals(found)])
    style.caption(ax, "", f"Held-out gain in {words.unit(found)}, with 95% intervals")
    lines = words.account(found).sentences[: max(len(found.assignment.rules), 1)]
    heading = "\n".join(style.wrap(line, 75) for line in lines)
    ax.set_title(heading, loc="left", fontsize="medium", **style.PLAIN)
    return ax


def gains_height(found: PolicyFindings) -> float:
    return 1.4 + 0.3 * (len(found.changed) + len(found.assignment.rules))


def targeting(
    curves: pd.DataFrame, quintiles: pd.DataFrame, kind: str, unit: str, ax: Any = None
) -> Any:
    ax = style.axes(ax)
    handles = []
    for shift, (name, (colour, dashes, marker)) in zip((-0.1, 0.1), RANKINGS.items(), strict=True):
        if kind == "quintiles":
            own = quintiles.loc[name]
            ax.vlines(own.index + shift, own["lower"], own["upper"], colour)
            handles += ax.plot(own.index + shift, own["estimate"], marker, color=colour)
        else:
            own = curves.loc[name]
            band = own[f"{kind}_lower"], own[f"{kind}_upper"]
            ax.fill_between(own.index, *band, color=colour, alpha=0.18, lw=0)
            handles += ax.plot(own.index, own[kind], dashes, color=colour)
    ax.axhline(0, color=style.GREY, lw=0.8)
    labels = [f"ranked by the {name}" for name in RANKINGS]
    if kind == "qini":
        handles += ax.plot([0, 1], [0, curves["qini"].iloc[-1]], ":", color="black", lw=1)
        labels.append("at random")
    style.legend(ax, handles, labels)
    if kind == "quintiles":
        ax.set_xticks(np.arange(1, 6))
    titles = {
        "toc": "How much more the top share benefits than everyone; simultaneous bands",
        "qini": "The gain from treating only the top share; simultaneous bands",
        "quintiles": "The held-out benefit in each fifth, by predicted benefit",
    }
    across = (
        "Quintile, best first" if kind == "quintiles" else "Share of the population, best first"
    )
    return style.caption(ax, titles[kind], across, style.wrap(unit))
