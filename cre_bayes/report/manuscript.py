"""A paper's tables: the subgroups, the baseline characteristics, and the median survival."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from cre_bayes._utils.formatting import LIMITS, p_number, typeset, with_minus
from cre_bayes.designs import own_table
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report import baseline, cells, groups, statements, text
from cre_bayes.report.printed import Line, Printed
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Findings

FLAGS = (["0", "1"], ["No", "Yes"], ["no", "yes"], ["False", "True"])
Columns = dict[tuple[str, ...], list[str]]


def subgroups(found: Findings) -> Printed:
    view = view_of(found)
    overall = groups.everyone(found)
    # Each row's label, and its level; or, under a variable's name, its block.
    rows: list[tuple[str, groups.Level | None, groups.Block | None]] = []
    rows.append((view.everyone, overall, None))
    found_by_search = [groups.Block.of(each) for each in groups.reported(found) if view.rules]
    for i, block in enumerate([*found_by_search, *groups.named(found)]):
        star = " *" if i < len(found_by_search) else ""
        rows.append((cells.condition(block.name) + star, None, block))
        rows += [(typeset(each.label), each, None) for each in block.levels]
    labels, levels, blocks = zip(*rows, strict=True)

    columns = _counts(found, levels) | _effects(found, levels)
    for name in ("interaction", "trend"):
        p_values = [p_number(getattr(each, f"p_{name}")) if each else "" for each in blocks]
        if any(p_values):
            columns["p for", name] = p_values
    lines = [
        Line([label, *own], is_indented=level is not None and level is not overall)
        for label, level, *own in zip(labels, levels, *columns.values(), strict=True)
    ]
    notes = _subgroup_notes(found, columns, bool(found_by_search))
    caption = f"{text.title(found.about)}, by subgroup"
    return Printed([("Subgroup",), *columns], lines, 1, caption, view.say(" ".join(notes)))


def _counts(found: Findings, levels: tuple) -> Columns:
    roles = found.about.roles
    rows = view_of(found).rows
    # A count may exceed its rows, and a row whose outcome is missing is no non-event.
    percent = (found.about.family == "binary" or roles.event is not None) and not roles.adjust
    has_events = any(each and each.tally and each.tally.events is not None for each in levels)
    unit = f"events/{rows}{' (%)' if percent else ''}" if has_events else rows
    return {
        (found.words.arm_headings[arm], unit): [
            cells.count(each and each.tally, arm, percent) for each in levels
        ]
        for arm in found.words.columns.values()
    }


def _effects(found: Findings, levels: tuple) -> Columns:
    effects = [each and each.effect for each in levels]
    name = text.capitalised(found.words.measure)
    columns: Columns = {(name, "(95% CI)"): cells.estimates(found, effects, LIMITS)}
    if view_of(found).shrunk and any(shrunk := cells.estimates(found, effects, SHRUNK)):
        columns["Shrunk estimate", "(95% CrI)"] = shrunk
    return columns


def _subgroup_notes(found: Findings, columns: Columns, has_rules: bool) -> list[str]:
    notes = ["CI, confidence interval."]
    if found.about.roles.pseudo_outcome is None:
        whose = f", and are effects{found.words.population}" if found.words.population else ""
        notes.append(f"Estimates are adjusted for the covariates{whose}; counts are as observed.")
    if found.about.roles.weights is not None:
        notes.append(f"Estimates are weighted by {found.about.roles.weights}, and counts are not.")
    if found.about.roles.exposure is not None:
        notes.append(f"Estimates allow for the time at risk ({found.about.roles.exposure}).")
    if found.about.roles.adjust:
        notes.append("The counts include rows whose outcome is missing.")
    if ("Shrunk estimate", "(95% CrI)") in columns:
        notes.append("Shrunk estimates are posterior means; CrI, credible interval.")
    if named := groups.named(found):
        which = "Subgroups without a star" if has_rules else "Subgroups"
        notes.append(f"{which} were prespecified, and p-values are not adjusted for multiplicity.")
    if any(each.level == "(missing)" for each in found.inference.prespecified) and named:
        notes.append("A level of missing values enters the test of interaction if it is estimable.")
    if any("not estimable" in each for each in columns.values()):
        notes.append("An effect is not estimable where an arm has too few rows or events.")
    if has_rules:
        origin = "Found by a search." if found.searched_all or found.was_split else "A rule."
        notes += [f"* {origin}", *statements.measurement(found)]
        if len(found.rules()) > 1:
            notes.append("Rules' intervals are simultaneous; each p-value holds the others equal.")
    elif found.words.group_note:
        notes.append(found.words.group_note)
    return notes


def characteristics(found: Findings) -> Printed:
    view = view_of(found)
    table = baseline.baseline_table(found)
    arms = list(found.words.columns.values())
    headings: list[tuple[str, ...]] = [("Characteristic",)]
    headings += [(found.words.arm_headings[a], f"(n = {found.sizes.by_arm[a]:,})") for a in arms]
    notes = ["Values are numbers (% of the arm) unless stated, and are not weighted."]
    if "smd_before" in table:
        notes.append("SMD, difference between the arms' means in pooled standard deviations.")
        if baseline.BY_RANK in table.index.get_level_values("level"):
            notes.append("That of an ordered category is of its levels' ranks.")
        if np.allclose(table["smd_before"], table["smd_after"], equal_nan=True):
            table = table.drop(columns="smd_after")
            headings.append(("SMD",))
        else:
            headings += [("SMD before", "weighting"), ("SMD after", "weighting")]
        if found.about.roles.weights is not None:
            notes.append("The SMDs use the survey weights.")

    lines = []
    for name, own in table.iloc[1:].groupby(level="variable", sort=False):
        rows = {label: [*map(_baseline_cell, row)] for (_, label), row in own.iterrows()}
        lines += _of_a_characteristic(str(name), rows, len(arms))
    if baseline.MEDIAN in table.index.get_level_values("level"):
        notes.append("IQR, the lower to the upper quartile.")
    return Printed(headings, lines, 1, "Baseline characteristics", view.say(" ".join(notes)))


def _baseline_cell(value: str | float) -> str:
    if isinstance(value, str):
        return with_minus(value.replace("%)", ")"))
    return "" if np.isnan(value) else with_minus(f"{value:.2f}")


def _of_a_characteristic(name: str, rows: dict[str, list[str]], arms: int) -> list[Line]:
    """Give a variable one summary, on the line of its name if it can stand there."""
    width = len(next(iter(rows.values())))
    first = [name, *[""] * width]
    whole = next((k for k in (*baseline.MEANS, baseline.BY_RANK) if k in rows), None)
    levels = [label for label in rows if label != baseline.MISSING]
    if levels in FLAGS:  # its line is that of its yes
        del rows[levels[0]]
        first = [name, *rows.pop(levels[1])]
    elif whole is not None:
        summary = rows.pop(whole)
        if baseline.MEDIAN in rows:
            first = [f"{name}, {baseline.MEDIAN}", *rows.pop(baseline.MEDIAN)[:arms]]
        elif whole in baseline.MEANS and not set(rows) - {baseline.MISSING}:
            first = [f"{name}, {whole}", *summary[:arms]]
        first = [*first[: 1 + arms], *summary[arms:]]
    return [Line(first), *(Line([label, *own], True) for label, own in rows.items())]


def medians(found: Findings) -> Printed:
    table = own_table(found, "survival_table")
    lines = [Line([view_of(found).everyone, *_medians(table.iloc[0])])]
    for name, own in table.iloc[1:].groupby(level="variable", sort=False):
        lines.append(Line([cells.condition(name), "", ""]))
        lines += [Line([typeset(key[1]), *_medians(row)], True) for key, row in own.iterrows()]
    headings = [(name, "median (95% CI)") for name in found.words.arm_headings[::-1]]
    notes = (
        f"{text.capitalised(str(table.columns.name))}, with Brookmeyer and Crowley's confidence "
        "intervals (CI). NR, not reached."
    )
    if found.sizes.clusters:
        notes += f" The intervals allow for clustering by {found.about.roles.cluster}."
    caption = f"Median {found.about.roles.outcome}, by subgroup"
    return Printed([("Subgroup",), *headings], lines, 1, caption, notes)


def _medians(row: pd.Series) -> list[str]:
    def shown(time: float) -> str:
        if np.isinf(time):
            return "NR"
        return f"{time:,.0f}" if time >= 100 else re.sub(r"\.$", "", f"{time:#.3g}")

    by_arm = row.to_numpy(float).reshape(2, 3)
    return ["" if np.isnan(each[0]) else "{} ({}–{})".format(*map(shown, each)) for each in by_arm]


def contrast(found: Findings, table: Printed, first: str, second: str) -> Printed:
    """Say which arms are compared, and by what measure."""
    outcome = text.outcome_of(found.about)
    named = table.headed("Estimate", text.capitalised(found.words.measure))
    notes = "CI, confidence interval. Intervals and p-values are not adjusted for multiplicity."
    return replace(named, caption=f"Effect of {first} against {second} on {outcome}", notes=notes)


def e_values(found: Findings, table: Printed) -> Printed:
    """Tell the estimate from the risk ratio that it is taken as."""
    named = table.headed("Risk ratio", "As a risk ratio")
    return named.headed("Estimate", text.capitalised(found.words.measure))


def by_risk(found: Findings, table: Printed) -> Printed:
    """Name the measures, which are not those of the fit's scale."""
    named = table.headed("Risk", "Risk without treatment").headed("Ratio", "Risk ratio")
    return named.headed("Estimate", "Risk difference")


# The tables that have a layout of their own. Any other is laid out by `Printed.of`.
LAYOUTS: dict[str, Callable[[Findings], Printed]] = {
    "subgroup_table": subgroups,
    "baseline_table": characteristics,
    "survival_table": medians,
}
# Those of the others whose columns' names would not tell a paper's reader enough.
HEADED: dict[str, Callable[[Findings, Printed], Printed]] = {
    "e_values": e_values,
    "by_risk": by_risk,
}
