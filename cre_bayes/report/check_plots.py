"""Plots of how the rules were found, and of the checks."""

from typing import Any

import numpy as np

from cre_bayes._utils import style
from cre_bayes._utils.batching import spaced
from cre_bayes._utils.numerics import ROUNDING
from cre_bayes.diagnostics.overlap import HISTOGRAM_BINS, MAX_IMBALANCE
from cre_bayes.report import tables
from cre_bayes.report.idata import raw_draws
from cre_bayes.results.findings import Findings
from cre_bayes.scores.bart import compat

MOST_ROWS = 20
MOST_CURVES = 40
LONG_TAIL = 5  # times the span of the middle 80%


def stability(found: Findings, ax: Any = None) -> Any:
    return paths(found.discovered.paths, found.labels(pruned=False), found.settings["cutoff"], ax)


def paths(votes: dict[str, np.ndarray], chosen: list[str], cutoff: Any, ax: Any = None) -> Any:
    ax = style.axes(ax, style.height_for_legend(chosen))
    others = [
        ax.plot(np.arange(1, len(path) + 1), path, color=style.GREY, alpha=0.3, lw=0.7)[0]
        for label, path in votes.items()
        if label not in chosen
    ]
    named = [label for label in chosen if label in votes]
    handles = [
        ax.plot(
            np.arange(1, len(votes[label]) + 1), votes[label], ".", lw=2, **style.line_style(i)
        )[0]
        for i, label in enumerate(named)
    ]
    handles.append(ax.axhline(cutoff, color=style.GREY, linestyle=":"))
    if not votes:
        style.say(ax, "No subsample chose a rule")
    ax.set_ylim(-0.02, 1.04)
    ax.xaxis.get_major_locator().set_params(integer=True)
    labels = [*named, "cutoff"]
    if others:
        handles.append(others[0])
        labels.append("others, which share votes with any rule that they overlap")
    style.legend(ax, handles, labels)
    return style.caption(
        ax, "Stability paths", "Step, as the bar for a vote falls", "Share of subsamples"
    )


def steps(found: Findings, ax: Any = None) -> Any:
    dropped = tables.candidates(found.discovered.candidates, found.inference.dropped)["dropped_by"]
    used = [step for step in tables.STEPS if (dropped == step).any() or step == "significance"]
    left = len(dropped) - np.cumsum([0, *((dropped == step).sum() for step in used)])
    labels = ["proposed", *(f"after: {step}" for step in used)]
    ax = style.axes(ax, style.height_for(labels))
    ax.bar_label(ax.barh(range(len(left)), left, color=style.BLUE), padding=3)
    style.label_rows(ax, labels)
    return style.caption(ax, "Rules left at each step", "Rules")


def overlap(found: Findings, ax: Any = None) -> Any:
    assert found.overlap is not None
    ax = style.axes(ax)
    edges = np.linspace(0, 1, HISTOGRAM_BINS + 1)
    shares = found.overlap.histogram / found.overlap.rows[:, None]
    handles = [
        ax.stairs(shares[1], edges, fill=True, color=style.ORANGE),
        ax.stairs(-shares[0], edges, fill=True, color=style.BLUE),
    ]
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value) * 100:g}%")
    style.legend(ax, handles, ["treated (above)", "control (below)"])
    return style.caption(ax, "Overlap", "Propensity score", "Share of the arm")


def balance(found: Findings, ax: Any = None) -> Any:
    assert found.overlap is not None
    table = tables.balance(found.overlap).abs().dropna()
    table = table.iloc[np.argsort(-table.max(axis=1).to_numpy(), kind="stable")[:MOST_ROWS]]
    ax = style.axes(ax, style.height_for(list(table.index)))
    rows = range(len(table))
    handles = [
        ax.plot(table["before"].to_numpy(), rows, "o", color=style.ORANGE, fillstyle="none")[0],
        ax.plot(table["after"].to_numpy(), rows, "s", color=style.BLUE)[0],
    ]
    ax.axvline(MAX_IMBALANCE, color=style.GREY, linestyle=":")
    ax.set_xlim(left=0)
    style.label_rows(ax, list(table.index))
    style.legend(ax, handles, ["before weighting", "after weighting"])
    return style.caption(ax, "Covariate balance", "Absolute standardised difference")


def inclusion(found: Findings, ax: Any = None) -> Any:
    chains = found.main_chains
    names = [*(str(variable.name) for variable in found.about.variables), f"({chains.extra_input})"]
    splits = chains.inclusion.mean(axis=(0, 1))
    shares = splits / np.maximum(splits.sum(axis=1, keepdims=True), ROUNDING)
    order = np.argsort(-shares[-1] - shares[0] / 2, kind="stable")[:MOST_ROWS]
    labels = [names[j] for j in order]
    height = 0.8 / len(shares)
    ax = style.axes(ax, style.height_for(labels))
    rows = np.arange(len(order)) - 0.4 + height / 2
    handles = [
        ax.barh(rows + i * height, share[order], height, color=style.PALETTE[i])
        for i, share in enumerate(shares)
    ]
    style.label_rows(ax, labels)
    style.legend(ax, handles, [f"{name} forest" for name in chains.forests])
    return style.caption(ax, "Variable inclusion", "Share of the forest's splits and spline terms")


def predictive(found: Findings, ax: Any = None) -> Any:
    """Draw the outcome's distribution function, beside those of the model's draws of it."""
    drawn = found.scoring.predictive
    assert drawn is not None and drawn.simulated is not None
    ax = style.axes(ax)
    simulated = drawn.simulated.reshape(-1, len(drawn.observed))
    lines = [
        ax.ecdf(each, color=style.BLUE, alpha=0.2, lw=0.8)
        for each in simulated[spaced(len(simulated), MOST_CURVES)]
    ]
    handles = [ax.ecdf(drawn.observed, color="black", lw=1.5), lines[0]]
    style.legend(ax, handles, ["observed", "drawn from the model"])
    least, low, high, most = np.quantile(drawn.observed, [0, 0.1, 0.9, 1])
    label = str(found.about.roles.outcome)
    if most - least > LONG_TAIL * (high - low) > 0 and least <= high - low:
        typical = 10 ** np.floor(np.log10(np.median(np.abs(drawn.observed[drawn.observed != 0]))))
        ax.set_xscale("symlog", linthresh=typical)
        ax.xaxis.set_major_formatter("{x:,g}")
        label += f" (logarithmic beyond ±{typical:g})"
    return style.caption(
        ax, "Posterior predictive check", label, "Share of rows at or below"
    ).figure


def through_arviz(kind: str, found: Findings) -> Any:
    labels = [style.wrap(label, 30).replace("$", r"\$") for label in found.labels()]
    draws = raw_draws(found.main_chains, labels)
    return _roomy(compat.arviz_figure(kind, compat.container({"posterior": draws})), 11, 2.6)


def _roomy(figure: Any, width: float, row_height: float) -> Any:
    """Give a figure more room: ArviZ's layout lets a long rule's title run into the panel above."""
    figure.set_size_inches(width, row_height * figure.axes[0].get_gridspec().nrows)
    figure.set_layout_engine("constrained")
    return figure
