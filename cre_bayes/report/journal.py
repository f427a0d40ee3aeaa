"""The subgroup forest plot that medical journals print, with its figures in aligned columns."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cre_bayes.analysis.findings import Findings
from cre_bayes.formatting import number, p_number
from cre_bayes.inference.tallies import Tally
from cre_bayes.report import averaging, replication, style, tables, text

LEADS = 3  # modifiers that are shown when there is no rule
SIZE, LINE, GAP = 9, 0.19, 12  # the font in points, a line in inches, and points between columns
PLOT_WIDTH, LABEL_WIDTH = 2.6, 44  # in inches and in letters


@dataclass(frozen=True)
class Row:
    label: str
    effect: Any = None  # the estimate and its limits; None for a heading
    tally: Tally | None = None
    p_value: float | None = None
    marker: str = "s"  # "D" for an overall effect, "d" for a shrunk one, "o" for a lead

    @property
    def lines(self) -> int:
        return self.label.count("\n") + 1


def journal(found: Findings, ax: Any = None) -> Any:
    rows = rows_of(found, "All rows") + _leads(found)
    return draw(rows, found, text.title(found), _notes([found]), ax)


def journal_of_groups(groups: Mapping[str, Findings], ax: Any = None) -> Any:
    rows = [row for name, found in groups.items() for row in rows_of(found, name)]
    first = next(iter(groups.values()))
    return draw(rows, first, text.title(first, arm=False), _notes(list(groups.values())), ax)


def size_for(found: Findings) -> tuple[float, float]:
    rows = rows_of(found, "All rows") + _leads(found)
    return _size(rows, _columns(rows, found), _notes([found]))


def rows_of(found: Findings, name: str) -> list[Row]:
    summary, inference = tables.summary(found, "posterior", 0.95, True), found.inference
    overall, *tallies = inference.tallies or _tallies_of_old_file(found)
    rows = [Row(_wrap(name), summary.iloc[0][tables.LIMITS], overall[0], marker="D")]
    rows += _first(found, None, 0)
    sides = [
        tables.side(found, each, 0.95) for each in (inference.subgroups, inference.outside) if each
    ]
    for i, label in enumerate(found.labels()):
        effects = [each.iloc[i][tables.LIMITS] for each in sides]
        heading, *own = _subgroup(label, summary["p_value"].iloc[i + 2], effects, tallies[i])
        rows += [
            heading,
            *(r for side, row in enumerate(own) for r in (row, *_first(found, i, side))),
        ]
    for i, each in enumerate(inference.prespecified):
        if found.earlier and each.text in found.earlier.labels:
            continue
        contrasts = np.array([[0.0, 1, 1], [0, 1, 0]])
        values = [
            contrasts @ each.estimates.value,
            *each.estimates.limits("posterior", 0.95, contrasts),
        ]
        table = tables.on_scale(found, pd.DataFrame(np.transpose(values), columns=tables.LIMITS))
        p_value = each.estimates.p_values("posterior")[2]
        heading, *raw = _subgroup(
            f"{each.text} †", p_value, list(table.to_numpy()), each.tallies or [None] * 2
        )
        rows += [heading, raw[0], *_shrunk(found, i, True), raw[1], *_shrunk(found, i, False)]
    return rows


def _first(found: Findings, rule: int | None, side: int) -> list[Row]:
    """What the first study found overall, or on one side of a rule, if this is a second."""
    if (earlier := found.earlier) is None or side >= len(earlier.sides):
        return []
    if rule is None:
        own, at, limits = earlier.estimates, 0, earlier.estimates.own_limits("posterior", 0.95)
    else:
        own, limits = earlier.sides[side], earlier.sides[side].simultaneous(0.95)
        at = next(i for i, place in replication.places(found).items() if place == rule)
    effect = found.kind.shown(np.r_[own.value[at], limits[:, at]])
    return [Row("        first study", effect, marker="d")]


def _shrunk(found: Findings, subgroup: int, inside: bool) -> list[Row]:
    if found.averaged is None:
        return []
    effect = averaging.subgroups(found, found.averaged, inside).iloc[subgroup][tables.LIMITS]
    return [Row("        shrunk", effect, marker="d")]


def _tallies_of_old_file(found: Findings) -> list[list[Tally]]:
    sizes = [np.array([found.sizes.rows - found.sizes.treated, found.sizes.treated])]
    return [[Tally(rows, None, None)] for rows in (*sizes, *found.inference.sizes)]


def _subgroup(label: str, p_value: float, effects: list, tallies: list) -> list[Row]:
    sides = zip(("    Yes", "    No"), effects, tallies, strict=False)
    return [Row(_wrap(label), p_value=p_value), *(Row(*each) for each in sides)]


def _leads(found: Findings) -> list[Row]:
    """The leading modifiers, if there is no rule to show."""
    if found.rules() or found.earlier or not (found.modifiers and found.modifiers.rules):
        return []
    rows = [Row("No rule was found. Unconfirmed leads:")]
    for _, lead in tables.modifiers(found, 0.95).head(LEADS).iterrows():
        label = textwrap.indent(_wrap(lead["rule"]), "    ")
        effect = None if np.isnan(lead["estimate"]) else lead[tables.LIMITS]
        rows.append(Row(label, effect, None, lead["p_value"], "o"))
    return rows


def _wrap(label: str) -> str:
    return style.wrap(label, LABEL_WIDTH)


def _notes(analyses: list[Findings]) -> str:
    first, notes = analyses[0], []
    if any(found.rules() for found in analyses):
        measured = (
            "on all rows, allowing for the search"
            if first.searched_all
            else "on the half of the rows that did not find them"
        )
        measured = "on all rows of a second study" if first.earlier else measured
        notes.append(
            f"Rules are measured {measured}. Their intervals are simultaneous, and each p-value "
            "holds the other rules equal."
        )
    elif len(analyses) == 1 and _leads(first):
        notes.append(
            "A lead (hollow) is not an effect, but how the effect differs between the rows that "
            "meet its condition and the rest, allowing for the search."
        )
    again = first.earlier.labels if first.earlier else []
    if any(each.text not in again for found in analyses for each in found.inference.prespecified):
        notes.append("† Named in advance, and measured on all rows.")
        notes += ["Shrunk effects average over all possible rules."] * bool(first.averaged)
    return textwrap.fill(" ".join(notes), 125)


def _columns(rows: list[Row], found: Findings) -> dict[str, list[str]]:
    """The text, by heading. The first column stands left of the plot, as do the counts."""
    tallies = [row.tally for row in rows]
    events = any(each and each.events is not None for each in tallies)

    def count(tally: Tally | None, arm: int) -> str:
        if tally is None:
            return ""
        start = "" if tally.events is None else f"{tally.events[arm]:,.0f} / "
        return f"{start}{tally.rows[arm]:,.0f}"

    arms = found.kind.columns
    unit = "events / rows" if events else "rows"
    spans = [row.effect for row in rows if row.effect is not None]
    error = min(np.ptp(np.asarray(each, float)) / 4 for each in spans)

    def shown(effect: Any) -> str:
        return "{} ({} to {})".format(*(number(value, error) for value in effect))

    return {
        "Subgroup": [row.label for row in rows],
        **{f"{name}\n{unit}": [count(each, arm) for each in tallies] for name, arm in arms.items()},
        "Estimate\n(95% interval)": [
            "" if row.effect is None else shown(row.effect) for row in rows
        ],
        "p for\ninteraction": [
            "" if row.p_value is None else p_number(row.p_value) for row in rows
        ],
    }


def _widths(columns: dict[str, list[str]]) -> list[float]:
    """In points, with the gap. Bold type is the widest."""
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


def _size(rows: list[Row], columns: dict[str, list[str]], notes: str) -> tuple[float, float]:
    lines = sum(row.lines + 0.3 for row in rows) + len(notes.splitlines())
    return sum(_widths(columns)) / 72 + PLOT_WIDTH + 0.2, 1.5 + LINE * lines


def draw(rows: list[Row], found: Findings, title: str, notes: str, ax: Any) -> Any:
    columns = _columns(rows, found)
    width, height = _size(rows, columns, notes)
    ax, widths = style.axes(ax, height, width), _widths(columns)
    ends = np.cumsum([row.lines + 0.3 for row in rows])
    places, left = ends - [(row.lines + 0.3) / 2 for row in rows], -sum(widths[:-2])
    style.effect_axis(ax, found.kind.multiplies)
    for row, y in zip(rows, places, strict=True):
        if row.effect is not None:
            _marks(ax, row, y, dotted=row.marker == "D" and sum(r.marker == "D" for r in rows) == 1)

    def write(
        words: str, anchor: tuple, offset: tuple, axis: Any = "axes fraction", **look: Any
    ) -> None:
        look = {"size": SIZE, "annotation_clip": False} | style.PLAIN | look
        ax.annotate(words, anchor, offset, axis, "offset points", **look)

    edges = [left, *(left + np.cumsum(widths[:-2]) - GAP)[1:], *np.cumsum(widths[-2:])]
    for i, (edge, (heading, cells)) in enumerate(zip(edges, columns.items(), strict=True)):
        side, align = int(i >= len(columns) - 2), "right" if i else "left"
        write(heading, (side, 1), (edge, 4), ha=align, va="bottom", weight="bold")
        for row, y, cell in zip(rows, places, cells, strict=True):
            weight = "bold" if row.marker == "D" else "normal"
            write(
                cell,
                (side, y),
                (edge, 0),
                ("axes fraction", "data"),
                ha=align,
                va="center",
                weight=weight,
            )
    write(style.fill(title, 90), (0, 1), (left, 34), va="bottom", size=SIZE + 2)
    label = style.fill(text.capitalised(found.kind.effect_name), 45)
    write(
        notes,
        (0, 0),
        (left, -28 - 12 * len(label.splitlines())),
        va="top",
        size=SIZE - 1,
        color="#555555",
    )
    ax.set_xlabel(label, size=SIZE, **style.PLAIN)
    ax.tick_params(labelsize=SIZE)
    ax.set(ylim=(ends[-1] + 0.2, -0.1), yticks=[])
    ax.spines["left"].set_visible(False)
    return ax


def _marks(ax: Any, row: Row, y: float, dotted: bool) -> None:
    estimate, lower, upper = row.effect
    colour = {"D": "black", "s": style.BLUE, "d": style.ORANGE, "o": style.GREY}[row.marker]
    style.spans(ax, [y], [lower], [upper], colour, 1.5)
    fill = "white" if row.marker == "o" else colour
    ax.plot(estimate, y, row.marker, color=colour, markerfacecolor=fill, markersize=6)
    if dotted:
        ax.axvline(estimate, color=style.GREY, linestyle=":", lw=1)
