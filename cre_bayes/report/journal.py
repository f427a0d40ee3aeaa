"""The subgroup forest plot that medical journals print, with its figures in aligned columns."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cre_bayes._utils import style
from cre_bayes._utils.formatting import LIMITS, p_number, typeset
from cre_bayes.designs import words_of
from cre_bayes.diagnostics.replication import places
from cre_bayes.inference.tallies import Tally
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import cells, groups, statements, text
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Findings

SIZE = 7.5  # of the font, in points
LINE = 0.155  # inches
GAP = 6  # points between columns
PADDING = 0.4  # lines between rows
PLOT_WIDTH = 2.6  # inches, at least
PLOT_SHARE = 0.34  # of the figure's width, at least
EDGES = 0.1  # inches, at the two sides together
LETTER = 0.53  # the mean width of one in a sentence, in font sizes
ARM_WIDTH = 14  # letters
LABEL_WIDTH = 36  # letters
# Lines from the middle of a row, up to its direct estimate and down to its shrunk one.
OFFSET = 0.24

# Each kind of row's marker and colour.
OVERALL = ("D", "black")
SUBGROUP = ("s", style.BLUE)
FIRST_STUDY = ("o", style.GREY)
SHRUNK_MARK = ("d", style.RED)  # hollow, so that it is told apart without colour
DIRECT_HEADING = "■ Direct\n(95% CI)"
SHRUNK_HEADING = "◇ Shrunk\n(95% CrI)"
HEADING_COLOURS = {DIRECT_HEADING: style.BLUE, SHRUNK_HEADING: style.RED}


@dataclass(frozen=True)
class Row:
    label: str
    effect: pd.Series | None = None  # the estimate, its limits and any shrunk columns
    tally: Tally | None = None
    test: str = ""  # the p-value of interaction, or of trend
    mark: tuple[str, str] = SUBGROUP

    @property
    def height(self) -> float:
        lines = self.label.count("\n") + 1
        return lines if self.effect is None else lines + PADDING

    @property
    def weight(self) -> str:
        return "bold" if self.mark == OVERALL else "normal"


class TextColumns(NamedTuple):
    """The text on each side of the plot, by heading."""

    left: dict[str, list[str]]
    right: dict[str, list[str]]


def journal(found: Findings, ax: Any = None) -> Any:
    rows = rows_of(found, view_of(found).everyone)
    return draw(rows, [found], text.title(found.about), ax)


def journal_of_groups(analyses: Mapping[str, Findings], ax: Any = None) -> Any:
    rows = [row for name, found in analyses.items() for row in rows_of(found, name)]
    first = next(iter(analyses.values()))
    return draw(rows, list(analyses.values()), text.title(first.about, arm=False), ax)


def size_for(found: Findings) -> tuple[float, float]:
    rows = rows_of(found, view_of(found).everyone)
    return _size(rows, _columns(rows, [found]), _notes([found]))


def rows_of(found: Findings, name: str) -> list[Row]:
    rows = [Row(_wrap(name), groups.overall(found), found.inference.tallies[0][0], mark=OVERALL)]
    rows += _first_study(found, None, 0)
    for i, subgroup in enumerate(groups.reported(found) if view_of(found).rules else []):
        heading, *sides = _rows(groups.Block.of(subgroup), subgroup.label)
        rows.append(heading)
        for side, row in enumerate(sides):
            rows += [row, *_first_study(found, i, side)]
    for block in groups.named(found):
        rows += _rows(block, f"{block.name} †" if view_of(found).rules else str(block.name))
    if view_of(found).shrunk:
        return rows
    return [row if row.effect is None else replace(row, effect=_direct(row.effect)) for row in rows]


def _direct(effect: pd.Series) -> pd.Series:
    return effect.drop(SHRUNK, errors="ignore")


def _rows(block: groups.Block, heading: str) -> list[Row]:
    levels = [
        Row(textwrap.indent(_wrap(typeset(each.label)), "    "), each.effect, each.tally)
        for each in block.levels
    ]
    if trend := p_number(block.p_trend):
        levels[0] = replace(levels[0], test=f"trend {trend}")
    return [Row(_wrap(cells.condition(heading)), test=p_number(block.p_interaction)), *levels]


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
    first = analyses[0]
    view = view_of(first)
    notes = []
    if first.averaging.has_shrunk_estimates and view.shrunk:
        notes += [statements.TWO_ESTIMATES, "CrI, credible interval."]
    if view.rules:
        notes += _notes_on_rules(analyses)
    elif first.words.group_note:
        notes.append(first.words.group_note)
    if any(groups.named(found) for found in analyses):
        mark = "† Named" if view.rules else "Subgroups were named"
        notes.append(f"{mark} in advance, and measured on all rows.")
    if _says_what_it_favours(first):
        notes.append(_what_is_better(first))
    return view.say(" ".join(notes))


def _notes_on_rules(analyses: list[Findings]) -> list[str]:
    with_rules = [found for found in analyses if found.rules()]
    notes = list(text.account([*with_rules, *analyses][0]).measurement)
    if not with_rules:
        notes.append("No rule was found.")
    if any(len(found.rules()) > 1 for found in analyses):
        notes.append("Rules' intervals are simultaneous, and each p-value holds the others equal.")
    return notes


def _columns(rows: list[Row], analyses: list[Findings]) -> TextColumns:
    found = analyses[0]
    effects = [row.effect for row in rows]
    has_events = any(row.tally and row.tally.events is not None for row in rows)
    unit = ("events/" if has_events else "") + view_of(found).rows

    left = {"Subgroup": [row.label for row in rows]}
    for usual, arm in found.words.columns.items():
        names = {each.words.arm_headings[arm] for each in analyses}
        name = style.shortened(names.pop() if len(names) == 1 else usual, 4 * ARM_WIDTH)
        name = textwrap.fill(name, ARM_WIDTH, break_long_words=False)
        left[f"{name}\n{unit}"] = [cells.count(row.tally, arm) for row in rows]

    shrunk = cells.estimates(found, effects, SHRUNK)
    alone = f"{text.capitalised(found.words.short_name)}\n(95% CI)"
    right = {DIRECT_HEADING if any(shrunk) else alone: cells.estimates(found, effects, LIMITS)}
    if any(shrunk):
        right[SHRUNK_HEADING] = shrunk
    if any(row.test for row in rows):
        right["p for\ninteraction"] = [row.test for row in rows]
    return TextColumns(left, right)


def _widths(columns: dict[str, list[str]], rows: list[Row]) -> list[float]:
    """Measure each column's width in points, with its gap."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    fonts = {each: FontProperties(size=SIZE, weight=each) for each in ("normal", "bold")}
    weights = ["bold", *(row.weight for row in rows)]
    return [
        GAP
        + max(
            text_to_path.get_text_width_height_descent(line, fonts[weight], False)[0]
            for cell, weight in zip((heading, *own), weights, strict=True)
            for line in cell.splitlines()
        )
        for heading, own in columns.items()
    ]


def _size(rows: list[Row], columns: TextColumns, notes: str) -> tuple[float, float]:
    beside = sum(_widths(columns.left | columns.right, rows)) / 72 + EDGES
    width = max(beside + PLOT_WIDTH, beside / (1 - PLOT_SHARE))
    lines = sum(row.height for row in rows) + len(_across(notes, width, SIZE - 1).splitlines())
    return width, 1.3 + LINE * (lines + _heading_lines(columns))


def _heading_lines(columns: TextColumns) -> int:
    return max(len(heading.splitlines()) for heading in columns.left | columns.right)


def _across(words: str, inches: float, size: float) -> str:
    return style.fill(words, int(72 * (inches - 2 * EDGES) / (LETTER * size)))


def draw(rows: list[Row], analyses: list[Findings], title: str, ax: Any) -> Any:
    found = analyses[0]
    columns = _columns(rows, analyses)
    notes = _notes(analyses)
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

    if found.scale.multiplies:
        _show_both_sides(ax)
    margin = _write_columns(ax, columns, rows, middles)
    label = style.fill(
        text.capitalised(words_of(found.about).effect_name + words_of(found.about).population), 45
    )
    favours = _write_favours(ax, found)
    below = -24 - favours - 11 * len(label.splitlines())
    above = 10 + 1.2 * SIZE * _heading_lines(columns)
    title = _across(title, 0.9 * width, SIZE + 2)
    _write(ax, title, (0, 1), (margin, above), va="bottom", size=SIZE + 2)
    notes = _across(notes, width, SIZE - 1)
    _write(ax, notes, (0, 0), (margin, below), va="top", size=SIZE - 1, color="#444444")
    ax.set_xlabel(label, size=SIZE, labelpad=3 + favours, **style.PLAIN)
    ax.tick_params(labelsize=SIZE)
    ax.set(ylim=(heights.sum() + 0.2, -0.1), yticks=[])
    ax.spines["left"].set_visible(False)
    return ax


def _show_both_sides(ax: Any) -> None:
    """Reach far enough past a ratio of 1 for a tick, even if every interval is on one side."""
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, max(high**-0.6, 0.47)), max(high, min(low**-0.6, 2.1)))


def _write_favours(ax: Any, found: Findings) -> float:
    """Say which arm each side of the axis favours, and return the height of that in points."""
    if not _says_what_it_favours(found):
        return 0
    names = found.words.own_arm_names
    if found.about.arms:  # a figure may hold several
        names[1] = "treatment"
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


def _what_is_better(found: Findings) -> str:
    more = found.about.roles.maximize
    if not words_of(found.about).is_of_events:
        return f"A {'higher' if more else 'lower'} outcome is taken as better."
    return f"{'More' if more else 'Fewer'} events are taken as better."


def _write_columns(ax: Any, columns: TextColumns, rows: list[Row], middles: np.ndarray) -> float:
    """Write the text beside the plot, and return its left edge in points from the axes."""
    left = _widths(columns.left, rows)
    margin = -sum(left)
    ends = margin + np.cumsum(left) - GAP
    layout = [(0, margin, "left"), *((0, end, "right") for end in ends[1:])]
    layout += [(1, end, "right") for end in np.cumsum(_widths(columns.right, rows))]
    texts = columns.left | columns.right
    for (side, edge, align), heading in zip(layout, texts, strict=True):
        colour = HEADING_COLOURS.get(heading, "black")
        _write(
            ax, heading, (side, 1), (edge, 4), ha=align, va="bottom", weight="bold", color=colour
        )
        for row, y, cell in zip(rows, middles, texts[heading], strict=True):
            look = {"ha": align, "va": "center", "xycoords": ("axes fraction", "data")}
            _write(ax, cell, (side, y), (edge, 0), weight=row.weight, **look)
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
    is_shrunk = mark == SHRUNK_MARK
    style.spans(ax, [y], [lower], [upper], colour, 0.7 if is_shrunk else 1.2)
    face = "white" if is_shrunk else colour
    ax.plot(estimate, y, marker, color=colour, markerfacecolor=face, markersize=4, mew=0.8)
