"""The subgroup forest plot that medical journals print, with its figures in aligned columns."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cre_bayes._utils import style
from cre_bayes._utils.formatting import LIMITS, p_number
from cre_bayes.data.columns.arms import yes_labels
from cre_bayes.designs import words_of
from cre_bayes.diagnostics.replication import places
from cre_bayes.inference.tallies import Tally
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import groups, statements, text
from cre_bayes.results.findings import Findings

SIZE = 8  # of the font, in points
LINE = 0.155  # inches
GAP = 7  # points between columns
PADDING = 0.4  # lines between rows
PLOT_WIDTH = 2.2  # inches
LABEL_WIDTH = 36  # letters
# Lines from the middle of a row, up to its direct estimate and down to its shrunk one.
OFFSET = 0.24

# Each kind of row's marker and colour.
OVERALL = ("D", "black")
SUBGROUP = ("s", style.BLUE)
FIRST_STUDY = ("o", style.GREY)
SHRUNK_MARK = ("d", style.RED)
DIRECT_HEADING = "■ Direct\n(95% interval)"
SHRUNK_HEADING = "◆ Shrunk\n(95% interval)"
HEADING_COLOURS = {DIRECT_HEADING: style.BLUE, SHRUNK_HEADING: style.RED}


@dataclass(frozen=True)
class Row:
    label: str
    effect: pd.Series | None = None  # the estimate, its limits and any shrunk columns
    tally: Tally | None = None
    p_value: float | None = None
    mark: tuple[str, str] = SUBGROUP

    @property
    def height(self) -> float:
        lines = self.label.count("\n") + 1
        return lines if self.effect is None else lines + PADDING


class TextColumns(NamedTuple):
    """The text on each side of the plot, by heading."""

    left: dict[str, list[str]]
    right: dict[str, list[str]]


def journal(found: Findings, ax: Any = None) -> Any:
    return draw(rows_of(found, "All rows"), found, text.title(found.about), _notes([found]), ax)


def journal_of_groups(analyses: Mapping[str, Findings], ax: Any = None) -> Any:
    rows = [row for name, found in analyses.items() for row in rows_of(found, name)]
    first = next(iter(analyses.values()))
    return draw(
        rows, first, text.title(first.about, arm=False), _notes(list(analyses.values())), ax
    )


def size_for(found: Findings) -> tuple[float, float]:
    rows = rows_of(found, "All rows")
    return _size(rows, _columns(rows, found), _notes([found]))


def rows_of(found: Findings, name: str) -> list[Row]:
    rows = [Row(_wrap(name), groups.overall(found), found.inference.tallies[0][0], mark=OVERALL)]
    rows += _first_study(found, None, 0)
    for i, subgroup in enumerate(groups.reported(found)):
        heading, *sides = _rows(groups.Block.of(subgroup), subgroup.label)
        rows.append(heading)
        for side, row in enumerate(sides):
            rows += [row, *_first_study(found, i, side)]
    for block in groups.named(found):
        rows += _rows(block, f"{block.name} †")
    return rows


def _rows(block: groups.Block, heading: str) -> list[Row]:
    levels = [
        Row(textwrap.indent(_wrap(each.label), "    "), each.effect, each.tally)
        for each in block.levels
    ]
    return [Row(_wrap(heading), p_value=block.p_interaction), *levels]


def _first_study(found: Findings, rule: int | None, side: int) -> list[Row]:
    """Show what the first study found overall, or on one side of a rule, if this is a second."""
    if (earlier := found.earlier) is None or side >= len(earlier.sides):
        return []
    if rule is None:
        own = earlier.estimates
        at = 0
        limits = own.own_limits("posterior", 0.95)
    else:
        own = earlier.sides[side]
        at = next(i for i, place in places(found).items() if place == rule)
        limits = own.simultaneous(0.95)
    effect = pd.Series(found.scale.shown(np.r_[own.value[at], limits[:, at]]), LIMITS)
    return [Row("        first study", effect, mark=FIRST_STUDY)]


def _wrap(label: str) -> str:
    return style.wrap(label, LABEL_WIDTH)


def _notes(analyses: list[Findings]) -> str:
    notes = []
    if analyses[0].averaging.has_shrunk_estimates:
        notes.append(statements.TWO_ESTIMATES)
    with_rules = [found for found in analyses if found.rules()]
    notes += text.account([*with_rules, *analyses][0]).measurement
    if not with_rules:
        notes.append("No rule was found.")
    if any(len(found.rules()) > 1 for found in analyses):
        notes.append("Rules' intervals are simultaneous, and each p-value holds the others equal.")
    if any(groups.named(found) for found in analyses):
        notes.append("† Named in advance, and measured on all rows.")
    if _says_what_it_favours(analyses[0]):
        notes.append(_what_is_better(analyses[0]))
    return textwrap.fill(" ".join(notes), 135)


def _columns(rows: list[Row], found: Findings) -> TextColumns:
    effects = [row.effect for row in rows]
    error = statements.typical_error(found, effects)
    has_events = any(row.tally and row.tally.events is not None for row in rows)
    unit = "events/rows" if has_events else "rows"

    left = {"Subgroup": [row.label for row in rows]}
    for name, arm in words_of(found.about).columns.items():
        left[f"{name}\n{unit}"] = [_count(row.tally, arm) for row in rows]

    direct = [statements.estimate_text(each, LIMITS, error) for each in effects]
    shrunk = [statements.estimate_text(each, SHRUNK, error) for each in effects]
    p_values = ["" if row.p_value is None else p_number(row.p_value) for row in rows]
    right = {DIRECT_HEADING if any(shrunk) else "Estimate\n(95% interval)": direct}
    if any(shrunk):
        right[SHRUNK_HEADING] = shrunk
    if any(p_values):
        right["p for\ninteraction"] = p_values
    return TextColumns(left, right)


def _count(tally: Tally | None, arm: int) -> str:
    if tally is None:
        return ""
    rows = f"{tally.rows[arm]:,.0f}"
    return rows if tally.events is None else f"{tally.events[arm]:,.0f}/{rows}"


def _widths(columns: dict[str, list[str]]) -> list[float]:
    """Measure each column's width in points, with its gap. Bold type is the widest."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=SIZE, weight="bold")
    return [
        GAP
        + max(
            text_to_path.get_text_width_height_descent(line, font, False)[0]
            for cell in (heading, *cells)
            for line in cell.splitlines()
        )
        for heading, cells in columns.items()
    ]


def _size(rows: list[Row], columns: TextColumns, notes: str) -> tuple[float, float]:
    lines = sum(row.height for row in rows) + len(notes.splitlines())
    points = sum(_widths(columns.left | columns.right))
    return points / 72 + PLOT_WIDTH + 0.2, 1.6 + LINE * lines


def draw(rows: list[Row], found: Findings, title: str, notes: str, ax: Any) -> Any:
    columns = _columns(rows, found)
    width, height = _size(rows, columns, notes)
    ax = style.axes(ax, height, width)
    heights = np.array([row.height for row in rows])
    middles = np.cumsum(heights) - heights / 2

    style.effect_axis(ax, found.scale.multiplies)
    for row, y in zip(rows, middles, strict=True):
        _marks(ax, row, y)
    overall = [row.effect for row in rows if row.mark == OVERALL and row.effect is not None]
    if len(overall) == 1:
        ax.axvline(overall[0]["estimate"], color=style.GREY, linestyle=":", lw=1)

    margin = _write_columns(ax, columns, rows, middles)
    label = style.fill(
        text.capitalised(words_of(found.about).effect_name + words_of(found.about).population), 45
    )
    favours = _write_favours(ax, found)
    below = -24 - favours - 11 * len(label.splitlines())
    _write(ax, style.fill(title, 90), (0, 1), (margin, 28), va="bottom", size=SIZE + 2)
    _write(ax, notes, (0, 0), (margin, below), va="top", size=SIZE - 1, color="#555555")
    ax.set_xlabel(label, size=SIZE, labelpad=3 + favours, **style.PLAIN)
    ax.tick_params(labelsize=SIZE)
    ax.set(ylim=(heights.sum() + 0.2, -0.1), yticks=[])
    ax.spines["left"].set_visible(False)
    return ax


def _write_favours(ax: Any, found: Findings) -> float:
    """Say which arm each side of the axis favours, and return the height of that in points."""
    if not _says_what_it_favours(found):
        return 0
    names = _arm_names(found)
    left, right = names if found.about.roles.maximize else names[::-1]
    labels = [style.fill(f"← Favours {left}", 24), style.fill(f"Favours {right} →", 24)]
    # Each starts at the line of no effect, so that it lies only under the side that it describes.
    null = (float(found.scale.multiplies), 0)
    look = {"va": "top", "size": SIZE - 1, "xycoords": ("data", "axes fraction")}
    _write(ax, labels[0], null, (-3, -18), ha="right", **look)
    _write(ax, labels[1], null, (3, -18), ha="left", **look)
    return 2 + 9 * max(len(words.splitlines()) for words in labels)


def _says_what_it_favours(found: Findings) -> bool:
    has_arms = len(words_of(found.about).columns) > 1
    return has_arms and found.about.roles.maximize is not None


def _arm_names(found: Findings) -> list[str]:
    """Name the control and the treated arm."""
    about = found.about
    if about.arms:  # a figure may hold several
        return [about.arms[0], "treatment"]
    treated, control = (
        own if own and yes_labels(own.split(" or ")) is None else default
        for own, default in (
            (about.treated, str(about.roles.treatment)),
            (about.untreated, "control"),
        )
    )
    return [control, treated]


def _what_is_better(found: Findings) -> str:
    more = found.about.roles.maximize
    if not words_of(found.about).is_of_events:
        return f"A {'higher' if more else 'lower'} outcome is taken as better."
    return f"{'More' if more else 'Fewer'} events are taken as better."


def _write_columns(ax: Any, columns: TextColumns, rows: list[Row], middles: np.ndarray) -> float:
    """Write the text beside the plot, and return its left edge in points from the axes."""
    left = _widths(columns.left)
    margin = -sum(left)
    ends = margin + np.cumsum(left) - GAP
    layout = [(0, margin, "left"), *((0, end, "right") for end in ends[1:])]
    layout += [(1, end, "right") for end in np.cumsum(_widths(columns.right))]
    cells = columns.left | columns.right
    for (side, edge, align), heading in zip(layout, cells, strict=True):
        colour = HEADING_COLOURS.get(heading, "black")
        _write(
            ax, heading, (side, 1), (edge, 4), ha=align, va="bottom", weight="bold", color=colour
        )
        for row, y, cell in zip(rows, middles, cells[heading], strict=True):
            look = {"ha": align, "va": "center", "xycoords": ("axes fraction", "data")}
            weight = "bold" if row.mark == OVERALL else "normal"
            _write(ax, cell, (side, y), (edge, 0), weight=weight, **look)
    return margin


def _write(ax: Any, words: str, anchor: tuple, offset: tuple, **look: Any) -> None:
    usual = {"size": SIZE, "annotation_clip": False, "xycoords": "axes fraction"}
    ax.annotate(words, anchor, offset, textcoords="offset points", **usual | style.PLAIN | look)


def _marks(ax: Any, row: Row, y: float) -> None:
    if row.effect is None:
        return
    if SHRUNK[0] not in row.effect:
        _interval(ax, row.effect[LIMITS], y, row.mark)
        return
    _interval(ax, row.effect[LIMITS], y - OFFSET, row.mark)
    _interval(ax, row.effect[SHRUNK], y + OFFSET, SHRUNK_MARK)


def _interval(ax: Any, effect: pd.Series, y: float, mark: tuple[str, str]) -> None:
    estimate, lower, upper = effect
    marker, colour = mark
    style.spans(ax, [y], [lower], [upper], colour, 1.2)
    ax.plot(estimate, y, marker, color=colour, markersize=4)
