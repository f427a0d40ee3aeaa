"""The pictures of the first two steps."""

from typing import Any

import numpy as np
import pandas as pd

from cre_bayes._utils import style
from cre_bayes.designs import words_of
from cre_bayes.inference.scored_study import ScoredStudy

BINS = 60
TAILS = [0.01, 0.99]  # of the scores, beyond which the axis does not go
MOST_RULES = 15


def pseudo_outcomes(scored: ScoredStudy, ax: Any = None) -> Any:
    ax = style.axes(ax)
    words = words_of(scored.study.about)
    low, high = np.quantile(scored.as_outcome, TAILS)
    edges = np.linspace(low, high, BINS + 1)
    share = scored.study.mass / scored.study.mass.sum()
    handles = [
        ax.stairs(
            np.histogram(values, edges, weights=share)[0], edges, fill=True, color=colour, alpha=0.7
        )
        for values, colour in ((scored.as_outcome, style.GREY), (scored.proposed, style.BLUE))
    ]
    style.effect_axis(ax, ratio=False)
    style.legend(
        ax, handles, ["scores, which test the rules", "predicted effects, which propose them"]
    )
    name = f"logarithm of the {words.effect_name}" if words.scale.multiplies else words.effect_name
    return style.caption(ax, "The pseudo-outcomes", f"Each row's {name}", "Share of rows")


def candidates(table: pd.DataFrame, ax: Any = None) -> Any:
    kept = table[table["dropped_by"].isna()].head(MOST_RULES)
    labels = list(kept["rule"])
    ax = style.axes(ax, style.height_for(labels))
    ax.barh(range(len(kept)), kept["frequency"], color=style.BLUE)
    style.label_rows(ax, labels)
    if kept.empty:
        style.say(ax, "No rule was proposed")
    return style.caption(ax, "The most often proposed candidates", "Nodes of the trees")
