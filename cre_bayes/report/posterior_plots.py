"""The posterior over rules in one figure: the variables' probabilities, the cut, and the spread."""

from typing import Any

import numpy as np

from cre_bayes._utils import style
from cre_bayes._utils.formatting import probability_text
from cre_bayes.posterior import summaries
from cre_bayes.posterior.posterior import Posterior
from cre_bayes.posterior.row_effects import RowEffects
from cre_bayes.posterior.terms import Trend, mentioned
from cre_bayes.report import posterior_words

SIZE = (11, 3.6)
SHOWN = 8


def panels(figure: Any) -> Any:
    return figure.subplots(1, 3)


def _three_axes(ax: Any) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = panels(plt.figure(figsize=SIZE, layout="constrained"))
    if np.shape(ax) != (3,):
        raise ValueError("ax must hold three axes, as from plt.subplots(1, 3).")
    return ax


def draw(effects: RowEffects, ax: Any = None) -> Any:
    ax = _three_axes(ax)
    first, second, third = map(style.axes, ax)
    _variables(effects.posterior, first)
    _cut(effects.posterior, second)
    _spread(effects, third)
    return ax


def draw_sensitivity(effects: RowEffects, ax: Any = None) -> Any:
    ax = _three_axes(ax)
    table = summaries.sensitivity(effects)
    first, second, third = map(style.axes, ax)
    rows = range(len(table))
    first.barh(rows, table["probability"], 0.6, color=style.BLUE)
    first.plot(table["prior_probability"], rows, "|", color=style.ORANGE, ms=24, mew=2.5)
    style.caption(first, "Does the effect vary?", "Probability; | is the prior").set_xlim(0, 1)
    second.barh(rows, table["leader_probability"], 0.6, color=style.BLUE)
    style.caption(second, "With what?", "Probability of the likeliest modifier").set_xlim(0, 1)
    third.hlines(rows, 0, table["spread_upper"], style.BLUE, lw=2)
    third.plot(table["spread"], rows, "s", color=style.BLUE, clip_on=False)
    style.caption(third, "By how much?", "The spread's median, and its bound").set_xlim(0)
    for panel, labels in ((first, table.index), (second, table["leader"]), (third, table.index)):
        style.label_rows(panel, list(map(str, labels)))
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
        (mentioned(t)[0], posterior_words.cut_of(t), p)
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


def _spread(effects: RowEffects, ax: Any) -> None:
    """Draw the probability that the spread of effects exceeds each value."""
    found = effects.found
    posterior = effects.posterior
    if found.breakdown.is_blind_everywhere:
        style.say(style.caption(ax, "By how much?", ""), "No bound can be given")
        ax.set(xticks=[], yticks=[])
        return
    largest = 1.1 * np.quantile(effects.spread(posterior.varying), 0.995)
    values = np.linspace(0, largest if largest > 0 else posterior.size, 200)
    beyond = (effects.spread(posterior)[:, None] > values).mean(axis=0)
    ax.fill_between(values, beyond, color=style.BLUE, alpha=0.3, lw=0)
    ax.plot(values, beyond, color=style.BLUE)
    ax.axvline(bound := summaries.spread(effects)["upper"], color=style.GREY, linestyle=":")
    ax.text(bound, 0.98, "bound ", color=style.GREY, ha="right", va="top", size="small")
    what = "log ratios" if found.scale.multiplies else "effects"
    style.caption(ax, "By how much?", f"Standard deviation of {what}")
    ax.set(xlim=(0, values[-1]), ylim=(0, 1.02), ylabel="Probability that it is larger")
