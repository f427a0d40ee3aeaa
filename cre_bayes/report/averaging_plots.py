"""The posterior over rules in one figure: the variables' probabilities, the cut, and the spread."""

from typing import Any

import numpy as np

from cre_bayes.drawing import style
from cre_bayes.findings import Findings
from cre_bayes.formatting import probability_text
from cre_bayes.inference.averaging.posterior import Posterior
from cre_bayes.inference.averaging.terms import Trend, mentioned
from cre_bayes.report import averaging

SIZE = (11, 3.6)
SHOWN = 8


def panels(figure: Any) -> Any:
    return figure.subplots(1, 3)


def draw(found: Findings, posterior: Posterior, ax: Any = None) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = panels(plt.figure(figsize=SIZE, layout="constrained"))
    if np.shape(ax) != (3,):
        raise ValueError("ax must hold three axes, as from plt.subplots(1, 3).")
    first, second, third = map(style.axes, ax)
    _variables(posterior, first)
    _cut(posterior, second)
    _spread(found, posterior, third)
    return ax


def _variables(posterior: Posterior, ax: Any) -> None:
    table = posterior.variables().head(SHOWN)
    ax.barh(range(len(table)), table["probability"], 0.6, color=style.BLUE)
    ax.plot(table["prior"], range(len(table)), "|", color=style.ORANGE, ms=16, mew=2.5)
    style.label_rows(ax, [style.wrap(str(name), 20) for name in table.index])
    style.caption(ax, "Which variables?", "Probability of modifying the effect; | is the prior")
    ax.set_xlim(0, 1)


def _cut(posterior: Posterior, ax: Any) -> None:
    """Draw the probability of each cut, for the likeliest variable that has cuts."""
    sums = posterior.sums
    probability = posterior.inclusion
    cuts = [
        (mentioned(t)[0], averaging.cut_of(t), p)
        for t, p in zip(sums.terms, probability, strict=True)
    ]
    cuts = [each for each in cuts if each[1] is not None and each[2]]
    style.caption(ax, "Where is the cut?", "")
    if not cuts:
        style.say(ax, "No cut of a number is in play")
        ax.set(xticks=[], yticks=[])
        return
    odds = dict(zip(sums.variables, posterior.modifies.mean(axis=0), strict=True))
    variable = max((each[0] for each in cuts), key=odds.__getitem__)
    at, heights = np.transpose([each[1:] for each in cuts if each[0] == variable])
    trend = probability @ [isinstance(t, Trend) and t.variable == variable for t in sums.terms]
    ax.vlines(at, 0, heights, style.BLUE, lw=3)
    label = style.fill(
        f"{variable.name}; probability of a trend instead: {probability_text(trend)}", 45
    )
    style.caption(ax, "Where is the cut?", "", "Probability of a cut here").set_ylim(0)
    ax.set_xlabel(label, **style.PLAIN)
    if variable.kind != "number":
        ticks = np.unique(np.quantile(at, [0, 0.5, 1], method="nearest"))
        ax.set_xticks(ticks, [style.wrap(variable.show(each)) for each in ticks], **style.PLAIN)


def _spread(found: Findings, posterior: Posterior, ax: Any) -> None:
    """Draw the probability that the spread of effects exceeds each value."""
    if found.is_blind_everywhere:
        style.say(style.caption(ax, "By how much?", ""), "No bound can be given")
        ax.set(xticks=[], yticks=[])
        return
    largest = 1.1 * np.quantile(posterior.varying.spread, 0.995)
    values = np.linspace(0, largest if largest > 0 else posterior.size, 200)
    beyond = (posterior.spread[:, None] > values).mean(axis=0)
    ax.fill_between(values, beyond, color=style.BLUE, alpha=0.3, lw=0)
    ax.plot(values, beyond, color=style.BLUE)
    ax.axvline(
        bound := averaging.spread(found, posterior)["upper"], color=style.GREY, linestyle=":"
    )
    ax.text(bound, 0.98, "bound ", color=style.GREY, ha="right", va="top", size="small")
    what = "log ratios" if found.scale.multiplies else "effects"
    style.caption(ax, "By how much?", f"Standard deviation of {what}")
    ax.set(xlim=(0, values[-1]), ylim=(0, 1.02), ylabel="Probability that it is larger")
