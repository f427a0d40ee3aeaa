"""What the plots share: colours, axes, and labels that stay text."""

import math
import re
import textwrap
from collections.abc import Sequence
from typing import Any

from cre_bayes._utils.formatting import visible

# Okabe and Ito's palette, which is safe for colour-blind readers.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
GREY = "#777777"
PALETTE = (BLUE, ORANGE, GREEN, RED, "#CC79A7", "#56B4E9")
DASHES = ("-", "--", "-.", ":")
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold dollar signs
LABEL_WIDTH = 38


def wrap(label: str, width: int = LABEL_WIDTH) -> str:
    """Break a rule between its conditions, and a condition only if it is long."""
    if len(label := visible(label)) <= width:
        return label
    # "\1" holds a comparison to the word before it and to its value.
    parts = re.sub(r" (<=|[=<>]|in) ", "\1\\1\1", label).replace(" & ", "\0&\1").split("\0")
    lines = (textwrap.fill(part, width, max_lines=4, placeholder=" …") for part in parts)
    return "\n".join(lines).replace("\1", " ")


def fill(text: str, width: int = 70) -> str:
    return textwrap.fill(visible(text), width)


def shortened(text: str, width: int) -> str:
    return text if len(text := visible(text)) <= width else f"{text[: width - 1]}…"


def height_for(labels: Sequence[str]) -> float:
    lines = max((wrap(label).count("\n") + 1 for label in labels), default=1)
    return 1.5 + max(len(labels), 1) * (0.14 + 0.17 * lines)


def height_for_legend(labels: Sequence[str]) -> float:
    return max(3.6, 1.2 + sum(0.12 + 0.15 * len(wrap(label, 30).splitlines()) for label in labels))


def axes(ax: Any, height: float = 3.6, width: float = 8) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def effect_axis(ax: Any, ratio: bool, axis: str = "x", null: bool = True) -> None:
    """Mark no effect, and put ratios on a logarithmic axis with plain numbers."""
    if null:
        (ax.axvline if axis == "x" else ax.axhline)(float(ratio), color=GREY, lw=0.8)
    if ratio:
        from matplotlib.ticker import NullLocator

        from cre_bayes._utils.ticks import RatioLocator

        ax.set(**{f"{axis}scale": "log"})
        own = getattr(ax, f"{axis}axis")
        own.set_major_locator(RatioLocator())
        own.set_major_formatter("{x:g}")
        own.set_minor_locator(NullLocator())
    elif axis == "x":
        from cre_bayes._utils.ticks import DifferenceLocator

        ax.xaxis.set_major_locator(DifferenceLocator())


def spans(ax: Any, rows: Any, lower: Any, upper: Any, colour: str, width: float) -> None:
    """Draw intervals as lines. One without limits runs dashed across the whole axis."""
    ax.hlines(rows, lower, upper, colour, lw=width)
    for row, low, high in zip(rows, lower, upper, strict=True):
        if math.isinf(low) or math.isinf(high):
            ax.axhline(row, color=colour, lw=width, linestyle="--")


def whiskers(ax: Any, table: Any, shift: float, colour: str, marker: str, **look: Any) -> Any:
    rows = [row + shift for row in range(len(table))]
    spans(ax, rows, table["lower"].to_numpy(float), table["upper"].to_numpy(float), colour, 2)
    return ax.plot(table["estimate"].to_numpy(float), rows, marker, c=colour, ms=7, **look)[0]


def label_rows(ax: Any, labels: Sequence[str]) -> None:
    ax.set_yticks(range(len(labels)), [wrap(label) for label in labels], **PLAIN)
    ax.set_ylim(max(len(labels), 1) - 0.4, -0.6)


def caption(ax: Any, title: str, x: str, y: str = "") -> Any:
    ax.set_title(fill(title), loc="left", fontsize="medium", pad=10, **PLAIN)
    ax.set_xlabel(fill(x), **PLAIN)
    ax.set_ylabel(visible(y), **PLAIN)
    return ax


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str], **look: Any) -> None:
    place = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    drawn = ax.legend(handles, [" "] * len(labels), labelspacing=0.9, **place | look)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set(text=wrap(label, 30), **PLAIN)  # Matplotlib would hide one that starts with _


def line_style(index: int) -> dict[str, str]:
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index % len(DASHES)]}


def say(ax: Any, message: str) -> None:
    box = {"facecolor": ax.get_facecolor(), "edgecolor": "none"}
    ax.text(0.5, 0.5, message, ha="center", va="center", transform=ax.transAxes, bbox=box)
