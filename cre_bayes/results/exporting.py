"""A result's tables on their way to a file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from cre_bayes.io import writing
from cre_bayes.posterior.shrunk import SHRUNK
from cre_bayes.report.manuscript import HEADED, LAYOUTS, contrast
from cre_bayes.report.printed import Printed
from cre_bayes.report.view import view_of
from cre_bayes.results.findings import Findings

OF_RULES = ("subgroups", "candidates")  # the tables that hold nothing else
OF_RATIOS = ("summary", "subgroups", "prespecified", "modifiers", "sites", "e_values", "contrast")


def as_viewed(found: Findings, name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Leave out what the view does, and give the index a name."""
    view = view_of(found)
    if not view.shrunk:
        table = table.drop(columns=SHRUNK, errors="ignore")
    if not view.rules and name in OF_RULES:
        raise ValueError(f"The table {name!r} holds only rules. Leave out rules=False.")
    if not view.rules and name == "summary":
        table = table.iloc[:1]
    if name == "survival_table":
        table = table.rename(index={"All rows": view.everyone}, level="variable")
    if name == "checks":
        table = table.assign(**{part: table[part].map(view.say) for part in ("check", "detail")})
    if name in ("checks", "candidates"):
        return table.set_index(table.columns[0])
    if name == "modifiers" or table.index.names == [None]:
        return table.rename_axis("row" if name == "scores" else "term")
    return table


def write(
    path: str | os.PathLike,
    name: str,
    analyses: Mapping[str, Findings],
    table: pd.DataFrame,
    options: dict[str, Any],
) -> None:
    """Write the numbers of one or more analyses, or lay them out as a journal would."""
    if not writing.is_for_reading(path):
        return writing.write_table(table, path)
    if name in LAYOUTS:
        laid_out = [_headed(LAYOUTS[name](found), head) for head, found in analyses.items()]
        return writing.write_printed(laid_out, path)
    first = next(iter(analyses.values()))
    ratios = first.scale.multiplies and name in OF_RATIOS
    printed = Printed.of(table, options.get("level", 0.95), ratios)
    printed = printed.reworded(view_of(first).say)
    if name == "contrast":
        printed = contrast(first, printed, options["first"], options["second"])
    elif name in HEADED:
        printed = HEADED[name](first, printed)
    return writing.write_printed([printed], path)


def _headed(table: Printed, heading: str) -> Printed:
    return replace(table, caption=f"{heading}: {table.caption}") if heading else table
